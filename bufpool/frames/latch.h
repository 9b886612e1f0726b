/* Pins and latches, and waiting for them. Called without the pool lock, unless a comment says so.
 *
 * A shared latch is either counted in the frame's state or, on a frame that is FRAME_MARKABLE,
 * marked in a table of the thread's own, which writes nothing that other threads read. Whoever
 * needs to know a frame's pins first collects its marks into the count. Shared latches are all
 * alike, so a release takes the thread's own mark if there is one, and otherwise one off the count.
 *
 * Only the marks of enrolled threads stand (rule F4). Collectors look at no others, and now and
 * then strike every thread off, so a thread that is idle soon costs them nothing. */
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
    /* Written under the pool lock. */
    atomic_bool is_enrolled;
    struct thread_pins *next_enrolled;
} thread_pins;

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
typedef struct latches {
    page_table *table;
    const frame_slots *slots;
    pool_lock *lock;
    per_thread pins;
    /* Guarded by the pool lock. */
    _Alignas(CACHE_LINE) thread_pins *enrolled;
    unsigned collections;
    _Alignas(CACHE_LINE) struct wait_stripe {
        mutex lock;
        condition changed;
    } stripes[WAIT_STRIPES];
} latches;

void latches_init(latches *self, page_table *table, const frame_slots *slots, pool_lock *lock);
void latches_destroy(latches *self);
size_t latches_memory_bytes(const latches *self);

/* For a latch that a frame got together with its page. */
void latch_note_taken(latches *self, bufpool_frame *frame, bufpool_latch latch);

static inline uint64_t latch_mark(uint32_t slot, uint64_t state)
{
    return (state & FRAME_VERSION) | (slot + 1);
}

static inline pin_bucket *latch_bucket(thread_pins *pins, uint32_t slot)
{
    return &pins->buckets[slot % PIN_BUCKETS];
}

/* One attempt at a counted shared latch on a frame that was in `state`. */
bool latch_try_counted(latches *self, bufpool_frame *frame, uint64_t state);

/* One attempt at a shared latch. NULL does not prove that the page is absent. */
__attribute__((always_inline)) static inline bufpool_frame *
latch_try(latches *self, const bufpool_file *file, bufpool_page_id page)
{
    found_frame found = table_search(self->table, file, page);
    if (!found.frame)
        return NULL;
    PAUSE_POINT("latch: a hit has found its frame");
    thread_pins *pins = found.state & FRAME_MARKABLE ? per_thread_quickly(&self->pins) : NULL;
    for (size_t i = 0; pins && i < MARKS_PER_BUCKET; i++) {
        _Atomic uint64_t *place = &latch_bucket(pins, found.slot)->marks[i];
        if (atomic_load_explicit(place, memory_order_relaxed))
            continue;
        /* A collector clears a flag and then reads the marks, so one of us sees the other. A mark
         * that cannot be taken back has been collected, and is a pin all the same (rule F4). */
        atomic_exchange(place, latch_mark(found.slot, found.state));
        PAUSE_POINT("latch: a mark is set");
        uint64_t changed = found.frame->state ^ found.state;
        if (!(changed & (FRAME_VERSION | FRAME_MARKABLE)) && pins->is_enrolled)
            return found.frame;
        return atomic_exchange(place, 0) ? NULL : found.frame;
    }
    return latch_try_counted(self, found.frame, found.state) ? found.frame : NULL;
}

/* Releases a shared latch on a frame that is in `state`, if this thread has marked one. */
static inline bool latch_release_mark(latches *self, const bufpool_frame *frame, uint64_t state)
{
    thread_pins *pins = per_thread_quickly(&self->pins);
    uint32_t slot = frame->slot;
    for (size_t i = 0; pins && i < MARKS_PER_BUCKET; i++) {
        _Atomic uint64_t *place = &latch_bucket(pins, slot)->marks[i];
        if (atomic_load_explicit(place, memory_order_relaxed) == latch_mark(slot, state))
            return atomic_exchange(place, 0);
    }
    return false;
}

/* Releases any latch. `*after` is the state that this left, for frame_needs_settling. */
bufpool_status latch_release(latches *self, bufpool_frame *frame, bool dirty, uint64_t *after);

/* Latches a resident page, waiting if need be. Fails with BUFPOOL_NOT_FOUND, and no message, if the
 * page is absent. */
bufpool_status latch_page(latches *self, const bufpool_file *file, bufpool_page_id page,
                          bufpool_latch latch, bufpool_frame **out);

/* Latches a frame that is pinned already. Without `wait` it may fail with BUFPOOL_BUSY. */
bufpool_status latch_frame(latches *self, bufpool_frame *frame, bufpool_latch latch, bool wait);

/* Turns the caller's exclusive latch into a shared one. */
void latch_downgrade(latches *self, bufpool_frame *frame);

/* Pins with no latch, which are called holds. The first two are as their namesakes above. */
bufpool_status latch_hold_page(latches *self, const bufpool_file *file, bufpool_page_id page,
                               bufpool_frame **out);
void latch_hold_frame(latches *self, bufpool_frame *frame);
bufpool_status latch_release_hold(latches *self, bufpool_frame *frame, uint64_t *after);

/* With or without the pool lock. */
uint32_t latch_count_holds(latches *self, const bufpool_frame *frame);

/* With the pool lock: returns a state of the frame that counts all its pins. */
uint64_t latch_count_pins(latches *self, bufpool_frame *frame);

/* With the pool lock: every frame's state counts all its pins, until the lock is released. */
void latch_count_all_pins(latches *self);

/* Waits until the frame's state may have changed from `state`. */
void latch_wait(latches *self, bufpool_frame *frame, uint64_t state);

/* With or without the pool lock: wakes the frame's waiters, if the `state` that a transition
 * returned says that there are any. The frame may be free by now. */
void latch_wake(latches *self, const bufpool_frame *frame, uint64_t state);

#endif
