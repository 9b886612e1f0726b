/* Fetching pages. No lock on entry or return. */
#include "bufpool/file.h"

#include <string.h>

typedef struct request {
    bufpool_file *file;
    bufpool_store *store;
    bufpool_page_id id;
    bufpool_latch latch;
    bufpool_access access;
    bool creates;
} request;

static bool has_number(bufpool_file *file, bufpool_page_id id,
                       bool (*test)(const page_space *, bufpool_page_id))
{
    if (!file->space.may_have_holes)
        return false;
    lock_take(&file->pool->lock);
    bool found = test(&file->space, id);
    lock_release(&file->pool->lock);
    return found;
}

static bufpool_status create_page(const request *page, bufpool_frame *frame)
{
    bufpool_file *file = page->file;
    memset(frame->data, 0, file->page_size);
    frame_mark_dirty(frame);
    bufpool_status status = BUFPOOL_OK;
    if (page->store && !page->store->methods->length)
        lock_take(&file->pool->lock);
    else if ((status = file_lock_space(file, BUFPOOL_PAGE_SEGMENT(page->id))) != BUFPOOL_OK)
        return status;
    space_extend(&file->space, page->id);
    access_count_failed_read(&file->pool->accesses);
    lock_release(&file->pool->lock);
    return BUFPOOL_OK;
}

/* Demand reads skip the scheduler's queue, which would cost two thread switches. They cannot pass
 * a write of the same page, because a page stays resident until its write is complete. */
static bufpool_status fill(const request *page, bufpool_frame *frame)
{
    UNCANCELLABLE;
    bufpool_store *store = page->store;
    bufpool_status status =
        store ? store->methods->read(store, page->id, &frame->data, 1, page->file->page_size)
              : BUFPOOL_PAST_END;
    return status == BUFPOOL_PAST_END && page->creates ? create_page(page, frame) : status;
}

static void abandon(bufpool *pool, bufpool_frame *frame)
{
    lock_take(&pool->lock);
    victims_abandon_load(pool, frame);
    access_count_failed_read(&pool->accesses);
    lock_release(&pool->lock);
}

/* Gives the page a frame that is loading, or NULL if another thread brought it in first. */
static bufpool_status admit(const request *page, bufpool_frame **out)
{
    bufpool *pool = page->file->pool;
    bufpool_file *file = page->file;
    newcomer arriving = {file, page->id,
                         page->latch == BUFPOOL_SHARED ? FOR_SHARED_LOAD : FOR_EXCLUSIVE_LOAD,
                         .must_be_allocated = true, .transient = page->access == BUFPOOL_SCAN};
    lock_take(&pool->lock);
    bufpool_status status = admission_admit(arriving, out);
    if (*out)
        access_count_miss(&pool->accesses, file, page->id, true);
    lock_release(&pool->lock);
    return status;
}

/* Succeeds with NULL if another thread brought the page in first. */
static bufpool_status miss(const request *page, bufpool_frame **out)
{
    if (!page->store && !page->creates)
        return error_page(BUFPOOL_NOT_FOUND, "fetch", page->id);
    bufpool_status status = admit(page, out);
    if (!*out)
        return status;
    bufpool *pool = page->file->pool;
    status = fill(page, *out);
    if (status != BUFPOOL_OK) {
        abandon(pool, *out);
        *out = NULL;
        return status == BUFPOOL_EXISTS ? BUFPOOL_IO : status;
    }
    latch_note_taken(&pool->latches, *out, page->latch);
    latch_wake(&pool->latches, *out, frame_end_load(*out));
    return BUFPOOL_OK;
}

__attribute__((noinline)) static bufpool_status fetch(const request *page, bool is_absent,
                                                      bool counts_hit, bufpool_frame **out)
{
    bufpool_file *file = page->file;
    for (;; is_absent = false) {
        bufpool_status status =
            is_absent ? BUFPOOL_NOT_FOUND
                      : latch_page(&file->pool->latches, file, page->id, page->latch, out);
        if (status == BUFPOOL_OK && counts_hit)
            bufpool_frame_touch(*out, page->access);
        if (status != BUFPOOL_NOT_FOUND || (status = miss(page, out)) != BUFPOOL_OK || *out)
            return status;
    }
}

static bufpool_status report_arguments(void)
{
    return bufpool_error_set(BUFPOOL_INVALID, "fetching needs a file and a place for a frame");
}

bufpool_status bufpool_page_fetch(bufpool_file *file, bufpool_page_id id, bufpool_latch latch,
                                  bufpool_access access, bufpool_frame **out)
{
    if (!file || !out)
        return report_arguments();
    bufpool *pool = file->pool;
    bufpool_frame *frame = latch == BUFPOOL_SHARED ? latch_try(&pool->latches, file, id) : NULL;
    if (!frame)
        return fetch(&(request){file, file->store, id, latch, .access = access}, false, true, out);
    *out = frame;
    access_hit(&pool->accesses, frame, access);
    return BUFPOOL_OK;
}

bufpool_status bufpool_page_load(bufpool_file *file, bufpool_store *store, bufpool_page_id id,
                                 bufpool_frame **out)
{
    return fetch(&(request){file, store, id, .latch = BUFPOOL_SHARED}, true, false, out);
}

bufpool_status bufpool_page_fetch_or_create(bufpool_file *file, bufpool_page_id id,
                                            bufpool_latch latch, bufpool_access access,
                                            bufpool_frame **out)
{
    if (!file || !out)
        return report_arguments();
    bool is_blank = has_number(file, id, space_is_blank);
    request page = {file, file->store, id, is_blank ? BUFPOOL_EXCLUSIVE : latch, access, true};
    bufpool_status status = fetch(&page, false, true, out);
    if (status != BUFPOOL_OK || !is_blank)
        return status;

    lock_take(&file->pool->lock);
    is_blank = space_take_blank(&file->space, id);
    lock_release(&file->pool->lock);
    if (is_blank && !frame_mark_dirty(*out))
        memset((*out)->data, 0, file->page_size);
    if (latch == BUFPOOL_SHARED)
        latch_downgrade(&file->pool->latches, *out);
    return BUFPOOL_OK;
}

bufpool_status bufpool_page_pin(bufpool_file *file, bufpool_page_id id, bufpool_access access,
                                bufpool_frame **out)
{
    if (!file || !out)
        return report_arguments();
    request page = {file, file->store, id, BUFPOOL_SHARED, .access = access};
    bufpool_status status;
    while ((status = latch_hold_page(&file->pool->latches, file, id, out)) == BUFPOOL_NOT_FOUND) {
        if ((status = miss(&page, out)) != BUFPOOL_OK)
            return status;
        if (*out) {
            latch_hold_frame(&file->pool->latches, *out);
            return bufpool_frame_unpin(*out, false);
        }
    }
    if (status == BUFPOOL_OK)
        bufpool_frame_touch(*out, access);
    return status;
}
