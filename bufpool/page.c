/* Fetching, creating and deleting pages. Entered and left with no lock held. */
#include "bufpool/pool.h"

#include <string.h>

/* Demand reads skip the scheduler's queue, which would cost two thread switches. They cannot pass
 * a write of the same page, because a page stays resident until its write is complete. */
static bufpool_status read_page(bufpool_file *file, bufpool_store *store, bufpool_frame *frame)
{
    UNCANCELLABLE;
    bufpool *pool = file->pool;
    bufpool_status status =
        store->methods->read(store, frame_page(frame), &frame->data, 1, file->page_size);
    if (status == BUFPOOL_OK) {
        latch_clear(pool, frame, FRAME_LOADING);
        return BUFPOOL_OK;
    }
    pool_lock(pool);
    pool->counters.reads -= pool->counters.reads > 0;
    if (frame_state(frame) & FRAME_RESIDENT)
        frame_discard(frame);
    latch_clear_locked(pool, frame, FRAME_LOADING | FRAME_PINNED);
    pool_unlock(pool);
    return status;
}

/* Fails with BUFPOOL_EXISTS, and no message, if another thread brought the page in first. */
__attribute__((noinline)) static bufpool_status miss(bufpool_file *file, bufpool_store *store,
                                                     bufpool_page_id id, bufpool_latch latch,
                                                     unsigned how, bufpool_frame **out)
{
    if (!store)
        return error_page(BUFPOOL_NOT_FOUND, "fetch", id);

    bufpool *pool = file->pool;
    bufpool_frame *frame = NULL;
    access_lock_for_miss(file);
    bufpool_status status = evict_and_admit(file, id, FRAME_LOADING | latch_flags(latch),
                                            how | ADMIT_ALLOCATED, &frame);
    if (status == BUFPOOL_OK) {
        access_count_miss(file, id);
        pool->counters.reads++;
    }
    pool_unlock(pool);
    if (status != BUFPOOL_OK)
        return status;

    status = read_page(file, store, frame);
    *out = status == BUFPOOL_OK ? frame : NULL;
    return status == BUFPOOL_EXISTS ? BUFPOOL_IO : status;
}

__attribute__((noinline)) static bufpool_status fetch_slowly(bufpool_file *file, bufpool_page_id id,
                                                             bufpool_latch latch,
                                                             bufpool_access access,
                                                             bufpool_frame **out, bool absent)
{
    unsigned how = access == BUFPOOL_SCAN ? ADMIT_SPARE : 0;
    bufpool_status status;
    do {
        status = absent ? BUFPOOL_NOT_FOUND : latch_page(file, id, latch, out);
        if (status == BUFPOOL_OK)
            bufpool_frame_touch(*out, access);
        else if (status == BUFPOOL_NOT_FOUND)
            status = miss(file, file->store, id, latch, how, out);
        absent = false;
    } while (status == BUFPOOL_EXISTS);
    return status;
}

bufpool_status bufpool_page_fetch(bufpool_file *file, bufpool_page_id id, bufpool_latch latch,
                                  bufpool_access access, bufpool_frame **out)
{
    if (!file || !out)
        return bufpool_error_set(BUFPOOL_INVALID, "fetching needs a file and a place for a frame");
    bool absent = false;
    bufpool_frame *frame = latch == BUFPOOL_SHARED ? latch_try(file, id, latch, &absent) : NULL;
    if (!frame)
        return fetch_slowly(file, id, latch, access, out, absent);
    *out = frame;
    bufpool_frame_touch(frame, access);
    return BUFPOOL_OK;
}

bufpool_status bufpool_page_load(bufpool_file *file, bufpool_store *store, bufpool_page_id id,
                                 bufpool_frame **out)
{
    bufpool_status status;
    while ((status = miss(file, store, id, BUFPOOL_SHARED, 0, out)) == BUFPOOL_EXISTS) {
        status = latch_page(file, id, BUFPOOL_SHARED, out);
        if (status != BUFPOOL_NOT_FOUND)
            break;
    }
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
    uint64_t flags = FRAME_DIRTY | latch_flags(BUFPOOL_EXCLUSIVE);
    pool_lock(pool);
    /* A frame with the new id holds stale bytes, fetched or read ahead by a guess. */
    while ((status = evict_and_admit(file, *id, flags, 0, out)) == BUFPOOL_EXISTS)
        frame_discard(pool_search(file, *id));
    if (status != BUFPOOL_OK)
        (void)space_deallocate(file, *id);
    pool_unlock(pool);

    if (status == BUFPOOL_OK)
        memset((*out)->data, 0, file->page_size);
    return status;
}

/* With the lock, which it releases to wait for a write. */
static bufpool_status free_unless_pinned(bufpool_file *file, bufpool_page_id id)
{
    bufpool *pool = file->pool;
    for (bufpool_frame *frame; (frame = pool_search(file, id));) {
        uint64_t state = frame_state(frame);
        if (state & FRAME_PINNED)
            return error_page(BUFPOOL_PINNED, "delete", id);
        if (state & FRAME_BUSY) {
            pool_unlock(pool);
            latch_wait(pool, frame, state);
            pool_lock(pool);
        } else {
            frame_try_free(frame, state, false);
        }
    }
    return BUFPOOL_OK;
}

bufpool_status bufpool_page_delete(bufpool_file *file, bufpool_page_id id)
{
    if (!file || id == BUFPOOL_INVALID_PAGE)
        return bufpool_error_set(BUFPOOL_INVALID, "deleting needs a file and a valid page id");
    bufpool_status status = space_prepare(file, BUFPOOL_PAGE_SEGMENT(id));
    if (status != BUFPOOL_OK)
        return status;

    pool_lock(file->pool);
    access_drain_own(file->pool);
    status = space_reserve(file, id);
    if (status == BUFPOOL_OK)
        status = free_unless_pinned(file, id);
    if (status == BUFPOOL_OK)
        status = space_deallocate(file, id);
    pool_unlock(file->pool);
    return status;
}
