/* A frame's header, and the one atomic word that holds its pins, latch and flags.
 *
 * Headers are never freed while the pool lives, so a stale pointer still points at a frame. The
 * word carries a version that changes whenever the frame leaves a page. A thread reads the word,
 * checks the frame's page, and pins in a way that fails if the version has changed.
 * docs/architecture.md has the states, and who changes them. */
#ifndef BUFPOOL_FRAMES_FRAME_H
#define BUFPOOL_FRAMES_FRAME_H

#include "bufpool/base/per_thread.h"
#include "bufpool/bufpool.h"

#include <stdatomic.h>

#define FRAME_ONE_READER UINT64_C(1)
#define FRAME_READERS ((uint64_t)BUFPOOL_MAX_PINS) /* the shared latches that are counted */
#define FRAME_EXCLUSIVE (UINT64_C(1) << 20)
#define FRAME_HELD (UINT64_C(1) << 21)       /* it has pins with no latch */
#define FRAME_MARKABLE (UINT64_C(1) << 22)   /* it may have shared latches that are not counted */
#define FRAME_COLLECTING (UINT64_C(1) << 23) /* those are being counted */
#define FRAME_WAITERS (UINT64_C(1) << 24)    /* the next release must wake somebody */
#define FRAME_WRITER_WAITING (UINT64_C(1) << 25)
#define FRAME_LOADING (UINT64_C(1) << 26) /* being filled: nobody else may pin it */
#define FRAME_WRITING (UINT64_C(1) << 27) /* being written back: it takes no exclusive latch */
#define FRAME_DIRTY (UINT64_C(1) << 28)
#define FRAME_RESIDENT (UINT64_C(1) << 29)   /* in the page table */
#define FRAME_DETACHED (UINT64_C(1) << 31)   /* out of the table; whoever leaves it idle frees it */
#define FRAME_WITHHELD (UINT64_C(1) << 32)   /* from eviction, until somebody leaves it idle */
#define FRAME_PREFETCHED (UINT64_C(1) << 33) /* and not asked for yet */
#define FRAME_PRIVATE (UINT64_C(1) << 34)    /* to the caller that added it */
#define FRAME_VERSION_ONE (UINT64_C(1) << 35)
#define FRAME_VERSION (~(FRAME_VERSION_ONE - 1))

#define FRAME_MAY_HAVE_MARKS (FRAME_MARKABLE | FRAME_COLLECTING)
#define FRAME_LATCHED (FRAME_READERS | FRAME_EXCLUSIVE)
#define FRAME_PINNED (FRAME_LATCHED | FRAME_HELD)
#define FRAME_IN_USE (FRAME_PINNED | FRAME_LOADING | FRAME_WRITING)
#define FRAME_BUSY (FRAME_IN_USE | FRAME_WRITER_WAITING)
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

    /* Written by residents.c. Stable while the frame is busy. */
    _Atomic(frame_group *) group;
    _Atomic bufpool_page_id page;
    void *data;
    void *extra;

    uint32_t slot;
    _Atomic uint32_t next_in_chain; /* table.c's */
    _Atomic uint32_t owner;         /* latch.c's: the serial of the exclusive latch's thread */
    uint32_t holds : 24;            /* latch.c's, under the frame's stripe */
    uint8_t tier;                   /* tiers.c's, under the pool lock: a frame_tier */
};

_Static_assert(sizeof(bufpool_frame) == CACHE_LINE, "a frame's header is one cache line");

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

/* The state that follows a page's leaving. */
static inline uint64_t frame_freed(uint64_t state)
{
    return (state & FRAME_VERSION) + FRAME_VERSION_ONE;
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
