#include "vfs/database/deferred.h"
#include "vfs/coherence/tag.h"

/* Deferred pages may take one part in this many of the pool. */
#define DEFERRED_SHARE 8

static void release_one(deferred_pages *self, size_t position)
{
    bufpool_frame *frame = self->frames[position];
    self->frames[position] = self->frames[--self->count];
    bufpool_frame_set_tag(frame, 0);
    bufpool_frame_unpin(frame, false);
}

void deferred_release(deferred_pages *self, uint64_t first, uint64_t last)
{
    if (first > self->last)
        return;
    self->last = 0;
    for (size_t i = self->count; i-- > 0;) {
        uint32_t page = (uint32_t)bufpool_frame_page(self->frames[i]);
        if (page >= first && page <= last)
            release_one(self, i);
        else if (page > self->last)
            self->last = page;
    }
}

int deferred_flush(deferred_pages *self)
{
    const pool_view *view = self->store->view;
    int result = log_file_flush(view->logs->journal);
    if (result != SQLITE_OK || !self->count || log_owner_is_inherited(view->logs))
        return result;
    result = page_store_write(self->store, self->frames, self->count);
    if (result == SQLITE_OK)
        deferred_release(self, 0, UINT32_MAX);
    return result;
}

int deferred_write_now(deferred_pages *self, const void *data, int length, sqlite3_int64 offset)
{
    const pool_view *view = self->store->view;
    int result = deferred_flush(self);
    if (result == SQLITE_OK)
        result = lower_write(view->lower, data, length, offset);
    if (result == SQLITE_OK && view->pages)
        bufpool_file_count_writes(view->pages, 1);
    return result;
}

int deferred_write_later(deferred_pages *self, uint32_t page, const void *data)
{
    const pool_view *view = self->store->view;
    if (self->count == MOST_DEFERRED_PAGES ||
        self->count * view->page_size >= runtime.size / DEFERRED_SHARE) {
        int result = deferred_flush(self);
        if (result != SQLITE_OK)
            return result;
    }
    deferred_release(self, page, page);
    bufpool_frame **frame = &self->frames[self->count];
    if (bufpool_page_put(view->pages, page, data, TAG_DEFERRED, frame) != BUFPOOL_OK)
        return deferred_write_now(self, data, (int)view->page_size,
                                  (sqlite3_int64)(page - 1) << view->page_shift);
    self->count++;
    if (page > self->last)
        self->last = page;
    return SQLITE_OK;
}

/* A shim above that buffers writes hands them over only after the call to flush them. */
bool deferred_accepts(deferred_pages *self, bool begins_commit)
{
    const pool_view *view = self->store->view;
    self->committing |= begins_commit;
    return self->committing && !self->past_sync && view->lower->is_unix &&
           view->locks->level == SQLITE_LOCK_EXCLUSIVE;
}

int deferred_before_sync(deferred_pages *self)
{
    self->committing = false;
    self->past_sync = true;
    return deferred_flush(self);
}

int deferred_end_commit(deferred_pages *self)
{
    self->committing = self->past_sync = false;
    return deferred_flush_pages(self);
}

/* Pages are left only by a failure. */
void deferred_end(deferred_pages *self)
{
    (void)deferred_end_commit(self);
    deferred_release(self, 0, UINT32_MAX);
}
