/* A frame's header, and the one atomic word that holds its pins, latch and flags.
 *
 * Headers are never freed while the pool lives, so a stale pointer still points at a frame. The
 * word carries a version that changes whenever the frame leaves a page. A thread reads the word,
 * checks the frame's page, and pins with a compare-and-swap that fails if the page has changed. */
#ifndef BUFPOOL_FRAMES_FRAME_H
#define BUFPOOL_FRAMES_FRAME_H

#include "bufpool/base/per_thread.h"
#include "bufpool/bufpool.h"

#include <stdatomic.h>

#define FRAME_ONE_READER UINT64_C(1)
#define FRAME_READERS ((uint64_t)BUFPOOL_MAX_PINS) /* the number of shared pins */
#define FRAME_EXCLUSIVE (UINT64_C(1) << 20)
#define FRAME_LOADING (UINT64_C(1) << 21) /* being filled: nobody else may pin it */
#define FRAME_WRITING (UINT64_C(1) << 22) /* being written back: only shared pins may be added */
#define FRAME_DIRTY (UINT64_C(1) << 23)
#define FRAME_RESIDENT (UINT64_C(1) << 24)   /* in the page table */
#define FRAME_DETACHED (UINT64_C(1) << 25)   /* out of the table; whoever leaves it idle frees it */
#define FRAME_WITHHELD (UINT64_C(1) << 26)   /* from eviction, until somebody leaves it idle */
#define FRAME_WAITERS (UINT64_C(1) << 27)    /* the next release must wake somebody */
#define FRAME_PREFETCHED (UINT64_C(1) << 28) /* read ahead, and not asked for yet */
#define FRAME_OWNER_SHIFT 29                 /* the thread that took the exclusive latch */
#define FRAME_OWNER (UINT64_C(0x3ff) << FRAME_OWNER_SHIFT)
#define FRAME_VERSION_ONE (UINT64_C(1) << 39)
#define FRAME_VERSION (~(FRAME_VERSION_ONE - 1))

#define FRAME_PINNED (FRAME_READERS | FRAME_EXCLUSIVE)
#define FRAME_BUSY (FRAME_PINNED | FRAME_LOADING | FRAME_WRITING)
#define FRAME_UNSAVED (FRAME_DIRTY | FRAME_WRITING) /* the store may not have these bytes yet */

/* Who decides when the frame is evicted. */
typedef enum frame_tier {
    TIER_NONE,       /* free or detached */
    TIER_MAIN,       /* the policy */
    TIER_TRANSIENT,  /* an LRU list of scanned, prefetched and copied pages, which go first */
    TIER_UNWRITABLE, /* a victim whose write failed, passed over so that others can be evicted */
    TIER_UNEVICTABLE /* nobody, as its file asked */
} frame_tier;

typedef struct frame_group frame_group;

/* All that a hit touches, in one cache line. */
struct bufpool_frame {
    _Alignas(CACHE_LINE) _Atomic uint64_t state;
    _Atomic uint64_t tag;

    /* Written by residents.c and table.c, and read without a lock. */
    _Atomic(frame_group *) group;
    _Atomic bufpool_page_id page;
    _Atomic(bufpool_frame *) same_bucket;

    /* Stable while the frame is busy. */
    void *data;
    void *extra;
    uint32_t slot;
    uint16_t seed; /* of its place in the table */

    /* Written by tiers.c, under the pool lock. */
    uint8_t tier; /* a frame_tier */
};

static inline uint64_t frame_state(const bufpool_frame *frame)
{
    return atomic_load_explicit(&frame->state, memory_order_acquire);
}

/* On failure, `*expected` becomes the current state. */
static inline bool frame_swap(bufpool_frame *frame, uint64_t *expected, uint64_t desired)
{
    return atomic_compare_exchange_strong_explicit(&frame->state, expected, desired,
                                                   memory_order_acq_rel, memory_order_acquire);
}

/* Whether a release that left this state must have the frame freed or made evictable again. */
static inline bool frame_needs_settling(uint64_t state)
{
    return (state & (FRAME_WITHHELD | FRAME_DETACHED)) && !(state & FRAME_BUSY);
}

static inline frame_group *frame_group_of(const bufpool_frame *frame)
{
    return atomic_load_explicit(&frame->group, memory_order_acquire);
}

static inline bufpool_page_id frame_page(const bufpool_frame *frame)
{
    return atomic_load_explicit(&frame->page, memory_order_acquire);
}

#endif
