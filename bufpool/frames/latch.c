#include "bufpool/frames/latch.h"

void latches_init(latches *self, residents *pages, pool_lock *lock)
{
    self->residents = pages;
    self->lock = lock;
    for (size_t i = 0; i < WAIT_STRIPES; i++) {
        pthread_mutex_init(&self->stripes[i].lock, NULL);
        pthread_cond_init(&self->stripes[i].changed, NULL);
    }
}

void latches_destroy(latches *self)
{
    for (size_t i = 0; i < WAIT_STRIPES; i++) {
        pthread_mutex_destroy(&self->stripes[i].lock);
        pthread_cond_destroy(&self->stripes[i].changed);
    }
}

static struct wait_stripe *stripe_of(latches *self, const bufpool_frame *frame)
{
    return &self->stripes[frame->slot % WAIT_STRIPES];
}

void latch_wait(latches *self, bufpool_frame *frame, uint64_t state)
{
    struct wait_stripe *stripe = stripe_of(self, frame);
    pthread_mutex_lock(&stripe->lock);
    if (frame_swap(frame, &state, state | FRAME_WAITERS))
        wait_uncancellably(&stripe->changed, &stripe->lock);
    pthread_mutex_unlock(&stripe->lock);
}

void latch_wake(latches *self, const bufpool_frame *frame)
{
    struct wait_stripe *stripe = stripe_of(self, frame);
    pthread_mutex_lock(&stripe->lock);
    pthread_cond_broadcast(&stripe->changed);
    pthread_mutex_unlock(&stripe->lock);
}

uint64_t latch_clear(latches *self, bufpool_frame *frame, uint64_t flags)
{
    uint64_t before = atomic_fetch_and(&frame->state, ~(flags | FRAME_WAITERS));
    if (before & FRAME_WAITERS)
        latch_wake(self, frame);
    return before & ~flags;
}

bufpool_frame *latch_search(latches *self, frame_group *group, bufpool_page_id page,
                            uint64_t *state)
{
    table_place place = table_place_of(&self->residents->table, group->number, page);
    bool certain = true;
    for (int attempt = 0; attempt < 4; attempt++) {
        bufpool_frame *frame = table_search(place, group, page, state, &certain);
        if (frame || certain)
            return frame;
    }
    lock_take(self->lock);
    bufpool_frame *frame = table_search(place, group, page, state, &certain);
    lock_release(self->lock);
    return frame;
}

bufpool_status latch_page(latches *self, frame_group *group, bufpool_page_id page,
                          bufpool_latch latch, bufpool_frame **out)
{
    for (;;) {
        uint64_t state;
        bufpool_frame *frame = latch_search(self, group, page, &state);
        if (!frame)
            return BUFPOOL_NOT_FOUND;
        if (!latch_is_free(state, latch)) {
            latch_wait(self, frame, state);
        } else if ((state & FRAME_READERS) == FRAME_READERS) {
            return bufpool_error_set(BUFPOOL_PINNED, "the page has %llu pins, which is the limit",
                                     (unsigned long long)FRAME_READERS);
        } else if (frame_swap(frame, &state, state + latch_flags(latch))) {
            *out = frame;
            return BUFPOOL_OK;
        }
    }
}

bufpool_status latch_release(latches *self, bufpool_frame *frame, bool dirty, uint64_t *after)
{
    uint64_t before = frame_state(frame);
    do {
        if (!(before & FRAME_PINNED) || (before & FRAME_LOADING))
            return bufpool_error_set(BUFPOOL_NOT_PINNED, "the page is not pinned");
        *after = before & FRAME_EXCLUSIVE ? before & ~(FRAME_EXCLUSIVE | FRAME_OWNER)
                                          : before - FRAME_ONE_READER;
        *after = (*after & ~FRAME_WAITERS) | (dirty ? FRAME_DIRTY : 0);
    } while (!frame_swap(frame, &before, *after));
    if (before & FRAME_WAITERS)
        latch_wake(self, frame);
    return BUFPOOL_OK;
}
