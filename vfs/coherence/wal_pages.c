#include "vfs/coherence/wal_pages.h"
#include "vfs/base/pcache_link.h"
#include "vfs/coherence/tag.h"

static uint32_t last_committed_frame(const wal_pages *self)
{
    return wal_index_word(self->coherence->wal.index.first_region, WAL_INDEX_LAST_FRAME);
}

static bool is_current(wal_pages *self)
{
    pool_view *view = &self->coherence->view;
    bool usable = false;
    return view->state == VIEW_WAL && coherence_ensure(self->coherence, &usable) == SQLITE_OK &&
           usable;
}

bool wal_pages_read(wal_pages *self, void *out, int length, sqlite3_int64 offset, int *result)
{
    pool_view *view = &self->coherence->view;
    if (view->state != VIEW_WAL || (size_t)length != view->page_size)
        return false;
    uint32_t wal_frame = wal_frame_at(offset - WAL_FRAME_HEADER_SIZE, view->page_size);
    if (!wal_frame || !is_current(self))
        return false;
    uint32_t page = wal_frame <= last_committed_frame(self)
                        ? wal_index_page(&self->coherence->wal.index, wal_frame)
                        : 0;
    if (!page && !self->checkpointing)
        view_count_read_past(view, 0, view->page_size);
    if (!page)
        return false;

    /* A checkpoint's reads are no requests of the SQL's, and say nothing about what is hot. */
    bool requested = !self->checkpointing;
    self->checkpointed_frame = wal_frame;
    bufpool_access access =
        requested ? view_note_request(view, self->recent, page) : BUFPOOL_REPEAT;
    if (requested)
        default_pager_copy(view->default_pager, page, view->page_size);
    uint64_t version = TAG_VERSION(self->coherence->wal.seen.generation, wal_frame);
    pcache_note_buffer(out, view->shared->trace_identity);

    bufpool_frame *frame = bufpool_page_find(view->pages, page);
    uint64_t resident = frame ? TAG_VERSION_OF(bufpool_frame_tag(frame)) : 0;
    if (resident == version) {
        memcpy(out, bufpool_frame_data(frame), view->page_size);
        if (requested)
            bufpool_frame_touch(frame, access);
    }
    if (frame)
        bufpool_frame_unpin(frame, false);
    *result = SQLITE_OK;
    if (resident == version)
        return true;

    *result = view->logs->wal->lower->pMethods->xRead(view->logs->wal->lower, out, length, offset);
    if (*result == SQLITE_OK && requested) {
        bufpool_file_count_read(view->pages, page);
        view_count_reads(view, 1);
        if (resident < version && view_may_fill(view))
            (void)bufpool_page_put(view->pages, page, out, version | TAG_NOT_IN_FILE, NULL);
    }
    return true;
}

uint32_t wal_pages_committed(wal_pages *self)
{
    pool_view *view = &self->coherence->view;
    if (!view->logs->wal || !view->logs->wal->ends_with_commit || !is_current(self))
        return 0;
    /* The commit may have failed after its write, and then the frames will be used again. */
    uint32_t next = wal_frame_at(write_buffer_end(&view->logs->wal->buffer), view->page_size);
    return next && next - 1 == last_committed_frame(self) ? self->coherence->wal.seen.generation
                                                          : 0;
}

void wal_pages_publish(wal_pages *self, uint32_t generation)
{
    pool_view *view = &self->coherence->view;
    if (!generation)
        return;
    const write_buffer *buffer = &view->logs->wal->buffer;
    uint32_t wal_frame = wal_frame_at(buffer->offset, view->page_size);
    for (size_t at = 0; at < buffer->length; at += WAL_FRAME_HEADER_SIZE + view->page_size) {
        uint64_t tag = TAG_VERSION(generation, wal_frame++) | TAG_NOT_IN_FILE;
        (void)bufpool_page_put(view->pages, read_u32(buffer->bytes + at),
                               buffer->bytes + at + WAL_FRAME_HEADER_SIZE, tag, NULL);
    }
}

void wal_pages_checkpointed(wal_pages *self, uint32_t page, const void *data)
{
    pool_view *view = &self->coherence->view;
    bufpool_frame *frame = bufpool_page_find(view->pages, page);
    if (!frame)
        return;
    uint64_t tag = bufpool_frame_tag(frame);
    bool same = memcmp(bufpool_frame_data(frame), data, view->page_size) == 0;
    if (same)
        bufpool_frame_set_tag(frame, tag & ~TAG_NOT_IN_FILE);
    bufpool_frame_unpin(frame, false);

    /* A version that is newer than the one just moved stays. */
    bool keep = (tag & TAG_NOT_IN_FILE) &&
                tag > TAG_VERSION(self->coherence->wal.seen.generation, self->checkpointed_frame);
    if (!same && !keep)
        (void)bufpool_page_put(view->pages, page, data, 0, NULL);
}
