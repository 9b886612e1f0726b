/* Fetching, creating, flushing and deleting pages. No lock on entry or return. */
#include "bufpool/core.h"

#include <string.h>

/* Demand reads skip the scheduler's queue, which would cost two thread switches. They cannot pass
 * a write of the same page, because a page stays resident until its write is complete. */
static bufpool_status read_page(bufpool_file *file, bufpool_store *store, bufpool_frame *frame)
{
    UNCANCELLABLE;
    bufpool *pool = file->pool;
    bufpool_status status =
        store->methods->read(store, frame_page(frame), &frame->data, 1, file->group.page_size);
    if (status == BUFPOOL_OK) {
        latch_clear(&pool->latches, frame, FRAME_LOADING);
        return BUFPOOL_OK;
    }
    lock_take(&pool->lock);
    if (frame_state(frame) & FRAME_RESIDENT)
        victims_discard(&pool->victims, frame);
    access_count_failed_read(&pool->accesses);
    victims_end_io(&pool->victims, frame, FRAME_LOADING | FRAME_PINNED);
    lock_release(&pool->lock);
    return status == BUFPOOL_EXISTS ? BUFPOOL_IO : status;
}

/* Succeeds with NULL if another thread brought the page in first. */
static bufpool_status miss(bufpool_file *file, bufpool_store *store, bufpool_page_id id,
                           bufpool_latch latch, bool transient, bufpool_frame **out)
{
    if (!store)
        return error_page(BUFPOOL_NOT_FOUND, "fetch", id);

    bufpool *pool = file->pool;
    newcomer page = {&file->group, id, FRAME_LOADING | latch_flags(latch), &file->space,
                     .transient = transient};
    access_lock_for_miss(&pool->accesses, file->group.frame_cost);
    bufpool_status status = admission_admit(&pool->admission, page, out);
    if (*out)
        access_count_miss(&pool->accesses, &file->group, id, true);
    lock_release(&pool->lock);
    if (*out && (status = read_page(file, store, *out)) != BUFPOOL_OK)
        *out = NULL;
    return status;
}

__attribute__((noinline)) static bufpool_status fetch_slowly(bufpool_file *file, bufpool_page_id id,
                                                             bufpool_latch latch,
                                                             bufpool_access access,
                                                             bufpool_frame **out, bool absent)
{
    for (;; absent = false) {
        bufpool_status status =
            absent ? BUFPOOL_NOT_FOUND
                   : latch_page(&file->pool->latches, &file->group, id, latch, out);
        if (status == BUFPOOL_OK)
            bufpool_frame_touch(*out, access);
        if (status != BUFPOOL_NOT_FOUND)
            return status;
        status = miss(file, file->group.store, id, latch, access == BUFPOOL_SCAN, out);
        if (status != BUFPOOL_OK || *out)
            return status;
    }
}

bufpool_status bufpool_page_fetch(bufpool_file *file, bufpool_page_id id, bufpool_latch latch,
                                  bufpool_access access, bufpool_frame **out)
{
    if (!file || !out)
        return bufpool_error_set(BUFPOOL_INVALID, "fetching needs a file and a place for a frame");
    bool absent = false;
    bufpool *pool = file->pool;
    bufpool_frame *frame =
        latch == BUFPOOL_SHARED ? latch_try(&pool->latches, &file->group, id, &absent) : NULL;
    if (!frame)
        return fetch_slowly(file, id, latch, access, out, absent);
    *out = frame;
    access_hit(&pool->accesses, frame, access);
    return BUFPOOL_OK;
}

bufpool_status bufpool_page_load(bufpool_file *file, bufpool_store *store, bufpool_page_id id,
                                 bufpool_frame **out)
{
    bufpool_status status;
    while ((status = miss(file, store, id, BUFPOOL_SHARED, false, out)) == BUFPOOL_OK && !*out) {
        status = latch_page(&file->pool->latches, &file->group, id, BUFPOOL_SHARED, out);
        if (status != BUFPOOL_NOT_FOUND)
            break;
    }
    return status;
}

/* Takes the lock, with the segment's length known. On failure the lock is not held. */
static bufpool_status lock_space(bufpool_file *file, uint16_t segment)
{
    pool_lock *lock = &file->pool->lock;
    lock_take(lock);
    if (space_is_known(&file->space, segment))
        return BUFPOOL_OK;
    lock_release(lock);

    UNCANCELLABLE;
    bufpool_store *store = file->group.store;
    if (store && !store->methods->length)
        return bufpool_error_set(BUFPOOL_INVALID, "the store cannot tell a segment's length");
    uint64_t bytes = 0;
    bufpool_status status = store ? store->methods->length(store, segment, &bytes) : BUFPOOL_OK;
    if (status != BUFPOOL_OK)
        return status;

    lock_take(lock);
    size_t page_size = file->group.page_size;
    status = space_learn(&file->space, segment, (bytes + page_size - 1) / page_size);
    if (status != BUFPOOL_OK)
        lock_release(lock);
    return status;
}

bufpool_status bufpool_page_allocate(bufpool_file *file, uint16_t segment, bufpool_page_id *id)
{
    if (!file || !id)
        return bufpool_error_set(BUFPOOL_INVALID, "allocating needs a file and a place for an id");
    bufpool_status status = lock_space(file, segment);
    if (status != BUFPOOL_OK)
        return status;
    status = space_allocate(&file->space, segment, id);
    lock_release(&file->pool->lock);
    return status;
}

bufpool_status bufpool_page_new(bufpool_file *file, uint16_t segment, bufpool_page_id *id,
                                bufpool_frame **out)
{
    if (!out)
        return bufpool_error_set(BUFPOOL_INVALID, "a new page needs a place for its frame");
    bufpool_status status = bufpool_page_allocate(file, segment, id);
    if (status != BUFPOOL_OK)
        return status;

    bufpool *pool = file->pool;
    newcomer page = {&file->group, *id, .flags = FRAME_DIRTY | latch_flags(BUFPOOL_EXCLUSIVE)};
    lock_take(&pool->lock);
    /* A frame with the new id holds stale bytes, fetched or prefetched by a guess. */
    status = admission_replace(&pool->admission, page, out);
    if (status != BUFPOOL_OK)
        (void)space_deallocate(&file->space, *id);
    lock_release(&pool->lock);

    if (status == BUFPOOL_OK)
        memset((*out)->data, 0, file->group.page_size);
    return status;
}

bufpool_status bufpool_page_flush(bufpool_file *file, bufpool_page_id id)
{
    if (!file || !file->group.store)
        return bufpool_error_set(BUFPOOL_INVALID, "flushing a page needs a file with a store");
    lock_take(&file->pool->lock);
    bufpool_status status = write_back_page(&file->pool->write_back, &file->group, id);
    lock_release(&file->pool->lock);
    return status;
}

/* With the lock, which it releases to wait for a write. */
static bufpool_status free_unless_pinned(bufpool_file *file, bufpool_page_id id)
{
    bufpool *pool = file->pool;
    for (bufpool_frame *frame; (frame = residents_find(&pool->residents, &file->group, id));) {
        uint64_t state = frame_state(frame);
        if (state & FRAME_PINNED)
            return error_page(BUFPOOL_PINNED, "delete", id);
        if (state & FRAME_BUSY) {
            lock_release(&pool->lock);
            latch_wait(&pool->latches, frame, state);
            lock_take(&pool->lock);
        } else {
            victims_try_free(&pool->victims, frame, state, LEAVING_DROPPED);
        }
    }
    return BUFPOOL_OK;
}

bufpool_status bufpool_page_delete(bufpool_file *file, bufpool_page_id id)
{
    if (!file || id == BUFPOOL_INVALID_PAGE)
        return bufpool_error_set(BUFPOOL_INVALID, "deleting needs a file and a valid page id");
    bufpool_status status = lock_space(file, BUFPOOL_PAGE_SEGMENT(id));
    if (status != BUFPOOL_OK)
        return status;
    access_drain_own(&file->pool->accesses);
    status = space_reserve(&file->space, id);
    if (status == BUFPOOL_OK)
        status = free_unless_pinned(file, id);
    if (status == BUFPOOL_OK)
        status = space_deallocate(&file->space, id);
    lock_release(&file->pool->lock);
    return status;
}
