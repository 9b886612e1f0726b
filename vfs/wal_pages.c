/* Pages whose newest version is in the WAL. A committed frame never changes within one generation,
 * so a frame of the pool that is tagged with both is right for whoever asks for exactly that. */
#include "vfs/database.h"
#include "vfs/descriptor.h"
#include "vfs/pcache.h"

static uint32_t last_committed_frame(const database *db)
{
    return wal_index_word(db->index.first_region, WAL_INDEX_LAST_FRAME);
}

static bool is_current(database *db)
{
    bool usable = false;
    return db->view == VIEW_WAL && coherence_ensure(db, &usable) == SQLITE_OK && usable;
}

bool wal_pages_read(database *db, void *out, int length, sqlite3_int64 offset, int *result)
{
    if (db->view != VIEW_WAL || (size_t)length != db->page_size)
        return false;
    uint32_t wal_frame = wal_frame_at(offset - WAL_FRAME_HEADER_SIZE, db->page_size);
    if (!wal_frame || !is_current(db))
        return false;
    uint32_t page =
        wal_frame <= last_committed_frame(db) ? wal_index_page(&db->index, wal_frame) : 0;
    if (!page)
        return false;

    /* A checkpoint's reads are no requests of the SQL's, and say nothing about what is hot. */
    bool requested = !db->checkpointing;
    db->checkpointed_frame = wal_frame;
    bufpool_access access = requested ? database_note_request(db, page) : BUFPOOL_REPEAT;
    uint64_t version = TAG_VERSION(db->seen.generation, wal_frame);
    pcache_note_buffer(out, db->shared->trace_identity);

    bufpool_frame *frame = bufpool_page_find(db->pages, page);
    uint64_t resident = frame ? TAG_VERSION_OF(bufpool_frame_tag(frame)) : 0;
    if (resident == version) {
        memcpy(out, bufpool_frame_data(frame), db->page_size);
        if (requested)
            bufpool_frame_touch(frame, access);
    }
    if (frame)
        bufpool_frame_unpin(frame, false);
    *result = SQLITE_OK;
    if (resident == version)
        return true;

    *result = db->wal->lower->pMethods->xRead(db->wal->lower, out, length, offset);
    if (*result == SQLITE_OK && requested) {
        bufpool_file_count_read(db->pages, page);
        if (resident < version && database_may_fill(db))
            (void)bufpool_page_put(db->pages, page, out, version | TAG_NOT_IN_FILE, NULL);
    }
    return true;
}

uint32_t wal_pages_committed(database *db)
{
    if (!db->wal || !db->wal->ends_with_commit || !is_current(db))
        return 0;
    /* The commit may have failed after its write, and then the frames will be used again. */
    uint32_t next = wal_frame_at(write_buffer_end(&db->wal->buffer), db->page_size);
    return next && next - 1 == last_committed_frame(db) ? db->seen.generation : 0;
}

void wal_pages_publish(database *db, uint32_t generation)
{
    if (!generation)
        return;
    const write_buffer *buffer = &db->wal->buffer;
    uint32_t wal_frame = wal_frame_at(buffer->offset, db->page_size);
    for (size_t at = 0; at < buffer->length; at += WAL_FRAME_HEADER_SIZE + db->page_size) {
        uint64_t tag = TAG_VERSION(generation, wal_frame++) | TAG_NOT_IN_FILE;
        (void)bufpool_page_put(db->pages, read_u32(buffer->bytes + at),
                               buffer->bytes + at + WAL_FRAME_HEADER_SIZE, tag, NULL);
    }
}

void wal_pages_checkpointed(database *db, uint32_t page, const void *data)
{
    descriptor_checkpoint_written(db, (sqlite3_int64)page << db->page_shift);
    bufpool_frame *frame = bufpool_page_find(db->pages, page);
    if (!frame)
        return;
    uint64_t tag = bufpool_frame_tag(frame);
    bool same = memcmp(bufpool_frame_data(frame), data, db->page_size) == 0;
    if (same)
        bufpool_frame_set_tag(frame, tag & ~TAG_NOT_IN_FILE);
    bufpool_frame_unpin(frame, false);

    /* A version that is newer than the one just moved stays. */
    bool keep =
        (tag & TAG_NOT_IN_FILE) && tag > TAG_VERSION(db->seen.generation, db->checkpointed_frame);
    if (!same && !keep)
        (void)bufpool_page_put(db->pages, page, data, 0, NULL);
}
