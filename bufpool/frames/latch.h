/* Pins and latches, and waiting for them. Called without the pool lock, unless a comment says so.
 *
 * A shared latch is either counted in the frame's state or, on a frame that is FRAME_MARKABLE,
 * marked in a table of the thread's own, which writes nothing that other threads read. Whoever
 * needs to know a frame's pins first collects its marks into the count. Shared latches are all
 * alike, so a release takes the thread's own mark if there is one, and otherwise one off the count.
 */
#ifndef BUFPOOL_FRAMES_LATCH_H
#define BUFPOOL_FRAMES_LATCH_H

#include "bufpool/frames/lock.h"
#include "bufpool/frames/table.h"

#define WAIT_STRIPES 32
#define PIN_BUCKETS 32
#define MARKS_PER_BUCKET 3

/* One thread's shared latches on the frames whose slots fall here. */
typedef struct pin_bucket {
    _Atomic uint64_t marks[MARKS_PER_BUCKET];
    /* Their sum is the weight of the counted ones. The thread writes the first, and collectors the
     * second. */
    uint32_t counted;
    _Atomic uint32_t collected;
} pin_bucket;

typedef struct thread_pins {
    _Alignas(CACHE_LINE) pin_bucket buckets[PIN_BUCKETS];
} thread_pins;

typedef struct latches {
    page_table *table;
    pool_lock *lock;
    per_thread pins;
    _Alignas(CACHE_LINE) struct wait_stripe {
        mutex lock;
        condition changed;
    } stripes[WAIT_STRIPES];
} latches;

void latches_init(latches *self, page_table *table, pool_lock *lock);
void latches_destroy(latches *self);
size_t latches_memory_bytes(const latches *self);

/* What a latch adds to the state of a frame that is made with it. Call latch_note_taken later. */
static inline uint64_t latch_flags(bufpool_latch latch)
{
    return latch == BUFPOOL_SHARED ? FRAME_ONE_READER : FRAME_EXCLUSIVE;
}

void latch_note_taken(latches *self, bufpool_frame *frame, bufpool_latch latch);

static inline uint64_t latch_mark(const bufpool_frame *frame, uint64_t state)
{
    return (state & FRAME_VERSION) | (frame->slot + 1);
}

static inline pin_bucket *latch_bucket(thread_pins *pins, const bufpool_frame *frame)
{
    return &pins->buckets[frame->slot % PIN_BUCKETS];
}

/* One attempt at a counted shared latch on a frame that was in `state`. */
bool latch_try_counted(latches *self, bufpool_frame *frame, uint64_t state);

/* One attempt at a shared latch. With NULL, `*absent` says whether the page is certainly absent. */
__attribute__((always_inline)) static inline bufpool_frame *
latch_try(latches *self, const frame_group *group, bufpool_page_id page, bool *absent)
{
    uint64_t state;
    bufpool_frame *frame = table_search(self->table, group, page, &state, absent);
    if (!frame)
        return NULL;
    thread_pins *pins = state & FRAME_MARKABLE ? per_thread_quickly(&self->pins) : NULL;
    for (size_t i = 0; pins && i < MARKS_PER_BUCKET; i++) {
        _Atomic uint64_t *place = &latch_bucket(pins, frame)->marks[i];
        if (atomic_load_explicit(place, memory_order_relaxed))
            continue;
        /* A collector clears the flag and then reads the marks, so one of us sees the other. A mark
         * that cannot be taken back has been collected, and is a pin all the same. */
        atomic_exchange(place, latch_mark(frame, state));
        bool stands = !((frame->state ^ state) & (FRAME_VERSION | FRAME_MARKABLE));
        return stands || !atomic_exchange(place, 0) ? frame : NULL;
    }
    return latch_try_counted(self, frame, state) ? frame : NULL;
}

/* Releases a shared latch, if this thread has marked one. */
static inline bool latch_release_mark(thread_pins *pins, const bufpool_frame *frame)
{
    uint64_t mark = latch_mark(frame, frame_state(frame));
    for (size_t i = 0; pins && i < MARKS_PER_BUCKET; i++) {
        _Atomic uint64_t *place = &latch_bucket(pins, frame)->marks[i];
        if (atomic_load_explicit(place, memory_order_relaxed) == mark)
            return atomic_exchange(place, 0);
    }
    return false;
}

/* Releases any latch. `*after` is the state that this left, for frame_needs_settling. */
bufpool_status latch_release(latches *self, bufpool_frame *frame, bool dirty, uint64_t *after);

/* Latches a resident page, waiting if need be. Fails with BUFPOOL_NOT_FOUND, and no message, if the
 * page is absent. */
bufpool_status latch_page(latches *self, const frame_group *group, bufpool_page_id page,
                          bufpool_latch latch, bufpool_frame **out);

/* Latches a frame that is pinned already. Without `wait` it may fail with BUFPOOL_BUSY. */
bufpool_status latch_frame(latches *self, bufpool_frame *frame, bufpool_latch latch, bool wait);

/* Turns the caller's exclusive latch into a shared one. */
void latch_downgrade(latches *self, bufpool_frame *frame);

/* Pins with no latch, which are called holds. The first two are as their namesakes above. */
bufpool_status latch_hold_page(latches *self, const frame_group *group, bufpool_page_id page,
                               bufpool_frame **out);
void latch_hold_frame(latches *self, bufpool_frame *frame);
bufpool_status latch_release_hold(latches *self, bufpool_frame *frame, uint64_t *after);

/* With or without the pool lock. */
uint32_t latch_count_holds(latches *self, const bufpool_frame *frame);

/* With the pool lock: returns a state of the frame that counts all its pins. */
uint64_t latch_collect_marks(latches *self, bufpool_frame *frame);
void latch_collect_all(latches *self);

static inline uint64_t latch_census(latches *self, bufpool_frame *frame)
{
    uint64_t state = frame_state(frame);
    return state & FRAME_MARKABLE ? latch_collect_marks(self, frame) : state;
}

/* Waits until the frame's state may have changed from `state`. */
void latch_wait(latches *self, bufpool_frame *frame, uint64_t state);

/* With or without the pool lock. Clearing flags that the caller set wakes whoever waits for that,
 * and returns the new state. */
void latch_wake(latches *self, const bufpool_frame *frame);
uint64_t latch_clear(latches *self, bufpool_frame *frame, uint64_t flags);

#endif
