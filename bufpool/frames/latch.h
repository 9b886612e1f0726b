/* Pins and latches, and waiting for them. Called without the pool lock, unless a comment says so.
 */
#ifndef BUFPOOL_FRAMES_LATCH_H
#define BUFPOOL_FRAMES_LATCH_H

#include "bufpool/frames/lock.h"
#include "bufpool/frames/residents.h"

#define WAIT_STRIPES 32

typedef struct latches {
    residents *residents;
    pool_lock *lock;
    struct wait_stripe {
        pthread_mutex_t lock;
        pthread_cond_t changed;
    } stripes[WAIT_STRIPES];
} latches;

/* Also in a forked child. */
void latches_init(latches *self, residents *pages, pool_lock *lock);
void latches_destroy(latches *self);

/* What a latch adds to a frame's state. */
static inline uint64_t latch_flags(bufpool_latch latch)
{
    return latch == BUFPOOL_SHARED
               ? FRAME_ONE_READER
               : FRAME_EXCLUSIVE | (uint64_t)thread_number() << FRAME_OWNER_SHIFT;
}

static inline bool latch_is_free(uint64_t state, bufpool_latch latch)
{
    return !(state & (latch == BUFPOOL_SHARED ? FRAME_EXCLUSIVE | FRAME_LOADING : FRAME_BUSY));
}

/* One attempt at a shared latch. With NULL, `*absent` says whether the page is certainly absent. */
__attribute__((always_inline)) static inline bufpool_frame *
latch_try(latches *self, frame_group *group, bufpool_page_id page, bool *absent)
{
    uint64_t state;
    table_place place = table_place_of(&self->residents->table, group->number, page);
    bufpool_frame *frame = table_search(place, group, page, &state, absent);
    if (!frame)
        return NULL;
    *absent = false;
    /* One pin too many would carry into FRAME_EXCLUSIVE. */
    uint64_t pinned = state + FRAME_ONE_READER;
    return latch_is_free(state | pinned, BUFPOOL_SHARED) && frame_swap(frame, &state, pinned)
               ? frame
               : NULL;
}

/* The page's frame and its state, or NULL if it is absent. */
bufpool_frame *latch_search(latches *self, frame_group *group, bufpool_page_id page,
                            uint64_t *state);

/* Pins a resident page, waiting for its latch. Fails with BUFPOOL_NOT_FOUND, and no message, if
 * the page is absent. */
bufpool_status latch_page(latches *self, frame_group *group, bufpool_page_id page,
                          bufpool_latch latch, bufpool_frame **out);

/* Waits until the frame's state may have changed from `state`. */
void latch_wait(latches *self, bufpool_frame *frame, uint64_t state);

/* With or without the pool lock. */
void latch_wake(latches *self, const bufpool_frame *frame);

/* Releases one pin. `*after` is the state that this left, for frame_needs_settling. */
bufpool_status latch_release(latches *self, bufpool_frame *frame, bool dirty, uint64_t *after);

/* The usual case of that, with nobody to wake and nothing to settle. */
static inline bool latch_release_quickly(bufpool_frame *frame, bool dirty)
{
    uint64_t state = frame_state(frame);
    return (state & FRAME_READERS) &&
           !(state & (FRAME_LOADING | FRAME_WAITERS | FRAME_WITHHELD | FRAME_DETACHED)) &&
           frame_swap(frame, &state, (state - FRAME_ONE_READER) | (dirty ? FRAME_DIRTY : 0));
}

/* With or without the pool lock. Clears flags that the caller set, wakes whoever waits for that,
 * and returns the new state. */
uint64_t latch_clear(latches *self, bufpool_frame *frame, uint64_t flags);

#endif
