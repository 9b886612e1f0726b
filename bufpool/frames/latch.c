/* Pinning, latching and unpinning: one compare-and-swap each, unless somebody has to wait. */
#include "bufpool/pool.h"

static struct wait_stripe *stripe_of(bufpool *pool, const bufpool_frame *frame)
{
    return &pool->stripes[frame->slot % WAIT_STRIPES];
}

void latch_wait(bufpool *pool, bufpool_frame *frame, uint64_t state)
{
    struct wait_stripe *stripe = stripe_of(pool, frame);
    pthread_mutex_lock(&stripe->lock);
    if (frame_swap(frame, &state, state | FRAME_WAITERS))
        wait_uncancellably(&stripe->changed, &stripe->lock);
    pthread_mutex_unlock(&stripe->lock);
}

void latch_wake(bufpool *pool, const bufpool_frame *frame)
{
    struct wait_stripe *stripe = stripe_of(pool, frame);
    pthread_mutex_lock(&stripe->lock);
    pthread_cond_broadcast(&stripe->changed);
    pthread_mutex_unlock(&stripe->lock);
}

static bool needs_settling(uint64_t state)
{
    return (state & (FRAME_PARKED | FRAME_DETACHED)) && !(state & FRAME_BUSY);
}

__attribute__((noinline)) static void after_release(bufpool *pool, bufpool_frame *frame,
                                                    uint64_t before, uint64_t after)
{
    if (before & FRAME_WAITERS)
        latch_wake(pool, frame);
    if (needs_settling(after)) {
        pool_lock(pool);
        frame_settle(pool, frame);
        /* A failed write leaves its page dirty, for a later call to report. */
        (void)evict_overflow(pool);
        pool_unlock(pool);
    }
}

void latch_clear(bufpool *pool, bufpool_frame *frame, uint64_t flags)
{
    uint64_t before = atomic_fetch_and(&frame->state, ~(flags | FRAME_WAITERS));
    after_release(pool, frame, before, before & ~flags);
}

void latch_clear_locked(bufpool *pool, bufpool_frame *frame, uint64_t flags)
{
    uint64_t before = atomic_fetch_and(&frame->state, ~(flags | FRAME_WAITERS));
    if (before & FRAME_WAITERS)
        latch_wake(pool, frame);
    if (needs_settling(before & ~flags))
        frame_settle(pool, frame);
}

/* As table_search, but never uncertain. */
static bufpool_frame *search(bufpool_file *file, bufpool_page_id page, uint64_t *state)
{
    bufpool *pool = file->pool;
    bool certain = true;
    for (int attempt = 0; attempt < 4; attempt++) {
        bufpool_frame *frame = table_search(pool_place(file, page), file, page, state, &certain);
        if (frame || certain)
            return frame;
    }
    pool_lock(pool);
    bufpool_frame *frame = table_search(pool_place(file, page), file, page, state, &certain);
    pool_unlock(pool);
    return frame;
}

bufpool_status latch_page(bufpool_file *file, bufpool_page_id page, bufpool_latch latch,
                          bufpool_frame **out)
{
    for (;;) {
        uint64_t state;
        bufpool_frame *frame = search(file, page, &state);
        if (!frame)
            return BUFPOOL_NOT_FOUND;
        if (!latch_is_free(state, latch)) {
            latch_wait(file->pool, frame, state);
        } else if ((state & FRAME_READERS) == FRAME_READERS) {
            return bufpool_error_set(BUFPOOL_PINNED, "the page has %llu pins, which is the limit",
                                     (unsigned long long)FRAME_READERS);
        } else if (frame_swap(frame, &state, state + latch_flags(latch))) {
            *out = frame;
            return BUFPOOL_OK;
        }
    }
}

__attribute__((noinline)) static bufpool_frame *find_slowly(bufpool_file *file, bufpool_page_id id)
{
    bufpool_frame *frame = NULL;
    return latch_page(file, id, BUFPOOL_SHARED, &frame) == BUFPOOL_OK ? frame : NULL;
}

bufpool_frame *bufpool_page_find(bufpool_file *file, bufpool_page_id id)
{
    bool absent = false;
    bufpool_frame *frame = latch_try(file, id, BUFPOOL_SHARED, &absent);
    return frame || absent ? frame : find_slowly(file, id);
}

__attribute__((noinline)) static bufpool_status unpin_slowly(bufpool_frame *frame, bool dirty)
{
    if (!frame)
        return bufpool_error_set(BUFPOOL_INVALID, "cannot unpin a NULL frame");
    uint64_t before = frame_state(frame);
    uint64_t after;
    bufpool *pool;
    do {
        if (!(before & FRAME_PINNED) || (before & FRAME_LOADING))
            return bufpool_error_set(BUFPOOL_NOT_PINNED, "the page is not pinned");
        pool = frame_file(frame)->pool;
        after = before & FRAME_EXCLUSIVE ? before & ~(FRAME_EXCLUSIVE | FRAME_OWNER) : before - 1;
        after = (after & ~FRAME_WAITERS) | (dirty ? FRAME_DIRTY : 0);
    } while (!frame_swap(frame, &before, after));

    if (before & (FRAME_WAITERS | FRAME_PARKED | FRAME_DETACHED))
        after_release(pool, frame, before, after);
    return BUFPOOL_OK;
}

bufpool_status bufpool_frame_unpin(bufpool_frame *frame, bool dirty)
{
    uint64_t state = frame ? frame_state(frame) : 0;
    if ((state & FRAME_READERS) &&
        !(state & (FRAME_LOADING | FRAME_WAITERS | FRAME_PARKED | FRAME_DETACHED)) &&
        frame_swap(frame, &state, (state - 1) | (dirty ? FRAME_DIRTY : 0)))
        return BUFPOOL_OK;
    return unpin_slowly(frame, dirty);
}

bufpool_status bufpool_page_unpin(bufpool_file *file, bufpool_page_id id, bool dirty)
{
    if (!file)
        return bufpool_error_set(BUFPOOL_INVALID, "cannot unpin a page of a NULL file");
    uint64_t state;
    bufpool_frame *frame = search(file, id, &state);
    return frame ? bufpool_frame_unpin(frame, dirty) : error_page(BUFPOOL_NOT_FOUND, "unpin", id);
}
