/* Writing a database. With a rollback journal, a commit's pages wait in the pool until
 * SQLITE_FCNTL_SYNC or until there are many, and are then written sorted and merged. They wait
 * pinned, so that only their own connection writes them and learns of a failure. Spills and
 * checkpoints are never deferred, so no page waits while the program runs. */
#include "vfs/database.h"
#include "vfs/pcache.h"
#include "vfs/runtime.h"

/* Unwritten pages may take this share of the pool. */
#define UNWRITTEN_SHARE 8

static void release_unwritten(database *db, size_t position)
{
    bufpool_frame *frame = db->unwritten[position];
    db->unwritten[position] = db->unwritten[--db->unwritten_count];
    bufpool_frame_set_tag(frame, 0);
    bufpool_frame_unpin(frame, false);
}

/* Lets go of unwritten pages in a range, which the caller has written, or replaces or discards. */
static void release_range(database *db, uint64_t first, uint64_t last)
{
    if (first > db->last_unwritten)
        return;
    db->last_unwritten = 0;
    for (size_t i = db->unwritten_count; i-- > 0;) {
        uint32_t page = (uint32_t)bufpool_frame_page(db->unwritten[i]);
        if (page >= first && page <= last)
            release_unwritten(db, i);
        else if (page > db->last_unwritten)
            db->last_unwritten = page;
    }
}

int database_flush(database *db)
{
    int result = log_file_flush(db->journal);
    if (result != SQLITE_OK || !db->unwritten_count || database_is_inherited(db))
        return result;
    db->store_result = SQLITE_OK;
    if (bufpool_frames_write(db->unwritten, db->unwritten_count, &db->store) != BUFPOOL_OK)
        return db->store_result != SQLITE_OK ? db->store_result : SQLITE_IOERR_WRITE;
    release_range(db, 0, UINT32_MAX);
    return SQLITE_OK;
}

void database_end_writing(database *db)
{
    /* Pages are left only by a failure. */
    if (db->unwritten_count)
        (void)database_flush(db);
    release_range(db, 0, UINT32_MAX);
    /* Another process may finish the rollback, and then commit under the very same stamp. */
    if (db->uncommitted) {
        coherence_forget(db);
        coherence_recheck(db);
    }
    db->uncommitted = db->committing = db->past_sync = false;
    coherence_end_writes(db);
}

static void discard_bytes(database *db, sqlite3_int64 offset, sqlite3_int64 end)
{
    bufpool_pages_discard(db->pages, ((uint64_t)offset >> db->page_shift) + 1,
                          ((uint64_t)(end - 1) >> db->page_shift) + 1);
}

static int write_now(database *db, const void *data, int length, sqlite3_int64 offset)
{
    int result = database_flush(db);
    if (result == SQLITE_OK)
        result = db->lower->pMethods->xWrite(db->lower, data, length, offset);
    if (result == SQLITE_OK && db->pages)
        bufpool_file_count_writes(db->pages, 1);
    return result;
}

static int write_later(database *db, uint32_t page, const void *data)
{
    if (db->unwritten_count == MOST_UNWRITTEN_PAGES ||
        db->unwritten_count * db->page_size >= runtime.size / UNWRITTEN_SHARE) {
        int result = database_flush(db);
        if (result != SQLITE_OK)
            return result;
    }
    release_range(db, page, page);
    bufpool_frame **frame = &db->unwritten[db->unwritten_count];
    if (bufpool_page_put(db->pages, page, data, TAG_UNWRITTEN, frame) != BUFPOOL_OK)
        return write_now(db, data, (int)db->page_size, (sqlite3_int64)(page - 1) << db->page_shift);
    db->unwritten_count++;
    if (page > db->last_unwritten)
        db->last_unwritten = page;
    return SQLITE_OK;
}

/* Whether the write leaves the page size and the journal mode, on which the view rests, alone. */
static bool keeps_format(const database *db, const void *data, int length, sqlite3_int64 offset)
{
    return offset >= (sqlite3_int64)sizeof db->header ||
           (offset == 0 && (size_t)length == db->page_size && memcmp(data, db->header, 20) == 0);
}

/* A commit writes its pages in order, and the first has the next change counter. */
static bool begins_commit(const database *db, const unsigned char *data, sqlite3_int64 offset)
{
    return offset == 0 && read_u32(data + HEADER_CHANGE_COUNTER) ==
                              read_u32(db->header + HEADER_CHANGE_COUNTER) + 1;
}

int database_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    database *db = database_of(file);
    database_take_over(db);
    bool usable;
    int result = coherence_ensure(db, &usable);
    /* The journal's record of a page must reach the file before the page does. */
    if (result == SQLITE_OK)
        result = log_file_flush(db->journal);
    if (result != SQLITE_OK)
        return result;
    db->known_size = -1;
    bool has_wal = db->view == VIEW_WAL || db->wal;
    db->uncommitted |= !has_wal && db->lock == SQLITE_LOCK_EXCLUSIVE;
    if (!db->shared->bypass_reason)
        pcache_note_buffer(data, db->shared->trace_identity);

    if (db->view != VIEW_BYPASS)
        coherence_begin_write(db, offset);

    if (db->view == VIEW_BYPASS || (!has_wal && !keeps_format(db, data, length, offset))) {
        result = write_now(db, data, length, offset);
        if (!has_wal && offset < (sqlite3_int64)sizeof db->header && !db->unwritten_count) {
            coherence_forget(db);
            coherence_recheck(db);
        }
        return result;
    }

    uint32_t page = (uint32_t)(offset >> db->page_shift) + 1;
    bool is_page = (size_t)length == db->page_size && !((size_t)offset & (db->page_size - 1));
    db->committing |= is_page && !has_wal && begins_commit(db, data, offset);
    /* A shim above that buffers writes hands them over only after the call to flush them. */
    if (is_page && db->committing && db->merges_writes && db->lock == SQLITE_LOCK_EXCLUSIVE &&
        !db->past_sync) {
        result = write_later(db, page, data);
    } else if ((result = database_flush(db)) == SQLITE_OK) {
        result = write_now(db, data, length, offset);
        /* Another parent may have changed the bytes on their way, as one that adds checksums does
         * in place, so what the pool keeps is taken after the write. */
        if (result != SQLITE_OK || !is_page)
            discard_bytes(db, offset, offset + length);
        else if (has_wal)
            wal_pages_checkpointed(db, page, data);
        else
            (void)bufpool_page_put(db->pages, page, data, 0, NULL);
    }
    if (result == SQLITE_OK && offset == 0 && !has_wal)
        coherence_header_written(db, data);
    return result;
}

int database_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    database *db = database_of(file);
    database_take_over(db);
    bool usable;
    int result = coherence_ensure(db, &usable);
    bool pooled = db->view != VIEW_BYPASS;
    /* A page that is cut in two must be in the file first. */
    if (result == SQLITE_OK)
        result = pooled && ((size_t)size & (db->page_size - 1)) ? database_flush(db)
                                                                : log_file_flush(db->journal);
    if (result != SQLITE_OK)
        return result;

    db->known_size = -1;
    bool has_wal = db->view == VIEW_WAL || db->wal;
    db->uncommitted |= !has_wal && db->lock == SQLITE_LOCK_EXCLUSIVE;
    if (pooled)
        coherence_begin_write(db, size);
    result = db->lower->pMethods->xTruncate(db->lower, size);
    if (pooled) {
        uint64_t first = ((uint64_t)size >> db->page_shift) + 1;
        release_range(db, first, UINT32_MAX);
        bufpool_pages_discard(db->pages, first, BUFPOOL_INVALID_PAGE);
    }
    if (!has_wal && size < (sqlite3_int64)sizeof db->header) {
        coherence_forget(db);
        coherence_recheck(db);
    }
    return result;
}
