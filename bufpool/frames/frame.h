/* A frame's header, and the one atomic word that holds its pins, latch, flags and version.
 *
 * Only the transitions in this file write the word (rule F1). Those named frame_try_* take the
 * state on which the caller based its decision, and fail if that is no longer the frame's.
 *
 * A header stays mapped while the pool lives, so a stale pointer still points at a frame, if only
 * at a free one. The version changes whenever the frame leaves a page. A thread reads the word,
 * checks the frame's page, and pins in a way that fails if the version has changed (rule F3). */
#ifndef BUFPOOL_FRAMES_FRAME_H
#define BUFPOOL_FRAMES_FRAME_H

#include "bufpool/base/checks.h"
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
#define FRAME_PREFETCHED (UINT64_C(1) << 30) /* and not asked for yet */
#define FRAME_DETACHED (UINT64_C(1) << 31)   /* out of the table; whoever leaves it idle frees it */
#define FRAME_WITHHELD (UINT64_C(1) << 32)   /* from eviction, until somebody leaves it idle */
#define FRAME_PRIVATE (UINT64_C(1) << 33)    /* to the caller that added it */
#define FRAME_MAY_OVERFLOW (UINT64_C(1) << 34) /* it was added with BUFPOOL_ADD_OVERFLOW */
#define FRAME_VERSION_ONE (UINT64_C(1) << 35)
#define FRAME_VERSION (~(FRAME_VERSION_ONE - 1))

#define FRAME_HAS_PAGE (FRAME_RESIDENT | FRAME_DETACHED)
#define FRAME_MAY_HAVE_MARKS (FRAME_MARKABLE | FRAME_COLLECTING)
#define FRAME_LATCHED (FRAME_READERS | FRAME_EXCLUSIVE)
#define FRAME_PINNED (FRAME_LATCHED | FRAME_HELD)
#define FRAME_IN_USE (FRAME_PINNED | FRAME_LOADING | FRAME_WRITING)
#define FRAME_BUSY (FRAME_IN_USE | FRAME_WRITER_WAITING)
#define FRAME_UNSAVED (FRAME_DIRTY | FRAME_WRITING) /* the store may not have these bytes yet */

/* With this many counted pins a frame takes no marks, so that collecting cannot pass the limit. */
#define FRAME_MANY_READERS (FRAME_READERS / 2)

/* Who decides when the frame is evicted. */
typedef enum frame_tier {
    TIER_NONE,       /* free or detached */
    TIER_MAIN,       /* the policy */
    TIER_TRANSIENT,  /* an LRU list of scanned, prefetched and copied pages, which go first */
    TIER_UNWRITABLE, /* a victim whose write failed, passed over so that others can be evicted */
    TIER_UNEVICTABLE /* nobody, as its file asked */
} frame_tier;

/* All that a hit touches, in one cache line. */
struct bufpool_frame {
    _Alignas(CACHE_LINE) _Atomic uint64_t state;
    _Atomic uint64_t tag;

    /* Written by residents.c. Stable while the frame is busy. */
    _Atomic(bufpool_file *) file;
    _Atomic bufpool_page_id page;
    void *data;
    void *extra;

    _Atomic uint32_t slot;          /* may read as 0 once the frame is free */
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

static inline bufpool_file *frame_file(const bufpool_frame *frame)
{
    return atomic_load_explicit(&frame->file, memory_order_acquire);
}

static inline bufpool_page_id frame_page(const bufpool_frame *frame)
{
    return atomic_load_explicit(&frame->page, memory_order_acquire);
}

/* Whether a release that left this state must have the frame freed or made evictable again. */
static inline bool frame_needs_settling(uint64_t state)
{
    return (state & (FRAME_WITHHELD | FRAME_DETACHED)) && !(state & FRAME_BUSY);
}

/* ---- What the transitions are made of. No other file calls these. ---- */

/* Returns `state`, which a checking build tests against the flags that exclude each other. */
static inline uint64_t word_checked(uint64_t state)
{
    ASSERT(F1, (state & FRAME_HAS_PAGE) || !(state & ~FRAME_VERSION));
    ASSERT(F1, !(state & FRAME_DETACHED) || !(state & (FRAME_RESIDENT | FRAME_WITHHELD)));
    ASSERT(F1, !(state & FRAME_LOADING) || !(state & (FRAME_WRITING | FRAME_MAY_HAVE_MARKS)));
    ASSERT(F4, !(state & FRAME_EXCLUSIVE) || !(state & (FRAME_READERS | FRAME_MAY_HAVE_MARKS)));
    ASSERT(F4, !(state & FRAME_MARKABLE) || !(state & (FRAME_COLLECTING | FRAME_DETACHED)));
    return state;
}

static inline bool word_swap(bufpool_frame *frame, uint64_t expected, uint64_t desired)
{
    return atomic_compare_exchange_strong(&frame->state, &expected, word_checked(desired));
}

static inline void word_store(bufpool_frame *frame, uint64_t state)
{
    atomic_store_explicit(&frame->state, word_checked(state), memory_order_release);
}

static inline uint64_t word_add(bufpool_frame *frame, uint64_t change)
{
    return word_checked(atomic_fetch_add(&frame->state, change) + change);
}

/* Returns the new state, but with FRAME_WAITERS if the caller must wake somebody. */
static inline uint64_t word_clear_and_wake(bufpool_frame *frame, uint64_t flags)
{
    return word_checked(atomic_fetch_and(&frame->state, ~(flags | FRAME_WAITERS)) & ~flags);
}

/* ---- Getting and losing a page, with the pool lock ---- */

/* For a header that is new, or whose memory was given back. */
static inline void frame_make_free(bufpool_frame *frame, uint64_t version)
{
    ASSERT(F1, !(frame_state(frame) & FRAME_HAS_PAGE));
    word_store(frame, version);
}

/* What a frame is taken for, which decides the state that it starts in. */
typedef enum frame_purpose {
    FOR_SHARED_LOAD,    /* the caller fills it, and keeps a shared latch */
    FOR_EXCLUSIVE_LOAD, /* the caller fills it, and keeps an exclusive latch */
    FOR_UNPINNED_LOAD,  /* the caller fills it, and keeps nothing */
    FOR_PREFETCH,
    FOR_NEW_PAGE,
    FOR_PRIVATE_PAGE,
    FOR_OVERFLOW_PAGE /* a private page that may go over the budget */
} frame_purpose;

static inline uint64_t word_for(frame_purpose purpose)
{
    static const uint64_t flags[] = {[FOR_SHARED_LOAD] = FRAME_LOADING | FRAME_ONE_READER,
                                     [FOR_EXCLUSIVE_LOAD] = FRAME_LOADING | FRAME_EXCLUSIVE,
                                     [FOR_UNPINNED_LOAD] = FRAME_LOADING,
                                     [FOR_PREFETCH] = FRAME_LOADING | FRAME_PREFETCHED,
                                     [FOR_NEW_PAGE] = FRAME_DIRTY | FRAME_EXCLUSIVE,
                                     [FOR_PRIVATE_PAGE] = FRAME_PRIVATE | FRAME_ONE_READER,
                                     [FOR_OVERFLOW_PAGE] =
                                         FRAME_PRIVATE | FRAME_MAY_OVERFLOW | FRAME_ONE_READER};
    return flags[purpose];
}

static inline void frame_make_resident(bufpool_frame *frame, frame_purpose purpose)
{
    ASSERT(F1, !(frame_state(frame) & FRAME_HAS_PAGE));
    word_store(frame, frame_state(frame) | FRAME_RESIDENT | word_for(purpose));
}

/* An idle frame keeps its page, and is filled again. */
static inline bool frame_try_reload(bufpool_frame *frame, uint64_t state, frame_purpose purpose)
{
    ASSERT(F5, !(state & (FRAME_BUSY | FRAME_MAY_HAVE_MARKS)));
    return word_swap(frame, state, state | word_for(purpose));
}

static inline bool frame_try_free(bufpool_frame *frame, uint64_t state)
{
    ASSERT(F5, (state & FRAME_HAS_PAGE) && !(state & (FRAME_IN_USE | FRAME_MAY_HAVE_MARKS)));
    return word_swap(frame, state, (state & FRAME_VERSION) + FRAME_VERSION_ONE);
}

/* The caller wakes the waiters, who then find that the page has gone. */
static inline bool frame_try_detach(bufpool_frame *frame, uint64_t state)
{
    const uint64_t dropped =
        FRAME_RESIDENT | FRAME_WITHHELD | FRAME_DIRTY | FRAME_WAITERS | FRAME_WRITER_WAITING;
    ASSERT(F6, (state & FRAME_RESIDENT) && (state & FRAME_IN_USE));
    return word_swap(frame, state, (state & ~dropped) | FRAME_DETACHED);
}

/* A free frame succeeds one that was claimed with frame_try_reload. */
static inline void frame_make_successor(bufpool_frame *frame, const bufpool_frame *former)
{
    const uint64_t kept = FRAME_DIRTY | FRAME_PREFETCHED | FRAME_PRIVATE | FRAME_MAY_OVERFLOW;
    ASSERT(F11, !(frame_state(frame) & FRAME_HAS_PAGE));
    word_store(frame, frame_state(frame) | FRAME_RESIDENT | (frame_state(former) & kept));
}

/* Returns the last state of a frame that has been succeeded, for waking its waiters. */
static inline uint64_t frame_free_succeeded(bufpool_frame *frame)
{
    uint64_t state = frame_state(frame);
    ASSERT(F11, (state & FRAME_IN_USE) == FRAME_LOADING);
    return atomic_exchange(&frame->state, (state & FRAME_VERSION) + FRAME_VERSION_ONE);
}

/* For a pinned frame that has been given another id. */
static inline void frame_renew_version(bufpool_frame *frame)
{
    ASSERT(F4, !(frame_state(frame) & FRAME_MAY_HAVE_MARKS));
    word_add(frame, FRAME_VERSION_ONE);
}

static inline bool frame_try_withhold(bufpool_frame *frame, uint64_t state)
{
    ASSERT(F7, (state & FRAME_BUSY) && !(state & (FRAME_WITHHELD | FRAME_MAY_HAVE_MARKS)));
    return word_swap(frame, state, state | FRAME_WITHHELD);
}

static inline bool frame_try_stop_withholding(bufpool_frame *frame, uint64_t state)
{
    ASSERT(F7, (state & FRAME_WITHHELD) && !(state & FRAME_BUSY));
    return word_swap(frame, state, state & ~FRAME_WITHHELD);
}

/* ---- Contents. A transition that returns a state may have waiters to wake: see latch_wake. ----
 */

static inline uint64_t frame_end_load(bufpool_frame *frame)
{
    ASSERT(F1, frame_state(frame) & FRAME_LOADING);
    return word_clear_and_wake(frame, FRAME_LOADING);
}

/* The loader's own pin goes too. */
static inline uint64_t frame_abandon_load(bufpool_frame *frame)
{
    ASSERT(F6, (frame_state(frame) & FRAME_LOADING) && (frame_state(frame) & FRAME_DETACHED));
    return word_clear_and_wake(frame, FRAME_LOADING | FRAME_PINNED);
}

/* Says whether it was dirty already. */
static inline bool frame_mark_dirty(bufpool_frame *frame)
{
    ASSERT(F1, frame_state(frame) & FRAME_IN_USE);
    return atomic_fetch_or(&frame->state, FRAME_DIRTY) & FRAME_DIRTY;
}

/* It counts as clean from here on, so that a dirty unpin during the write is not forgotten. */
static inline bool frame_try_begin_write(bufpool_frame *frame, uint64_t state)
{
    ASSERT(F8, (state & FRAME_RESIDENT) && !(state & FRAME_WRITING));
    return word_swap(frame, state, (state & ~FRAME_DIRTY) | FRAME_WRITING);
}

static inline uint64_t frame_end_write(bufpool_frame *frame, bool written)
{
    ASSERT(F8, frame_state(frame) & FRAME_WRITING);
    if (!written)
        frame_mark_dirty(frame);
    return word_clear_and_wake(frame, FRAME_WRITING);
}

/* True for the one caller that finds the page prefetched and unused. */
static inline bool frame_take_prefetched(bufpool_frame *frame)
{
    return atomic_fetch_and(&frame->state, ~FRAME_PREFETCHED) & FRAME_PREFETCHED;
}

/* ---- Latches and pins, which are latch.c's to decide ---- */

/* Frames that are being written to, or that nobody shares, would gain nothing by marks. */
static inline bool frame_may_become_markable(uint64_t state)
{
    const uint64_t hindrances = FRAME_DIRTY | FRAME_PRIVATE | FRAME_WITHHELD | FRAME_DETACHED |
                                FRAME_WRITER_WAITING | FRAME_COLLECTING;
    return !(state & hindrances) && (state & FRAME_READERS) < FRAME_MANY_READERS;
}

static inline bool frame_try_latch_shared(bufpool_frame *frame, uint64_t state)
{
    ASSERT(F1, !(state & FRAME_LOADING) && (state & FRAME_READERS) != FRAME_READERS);
    uint64_t markable = frame_may_become_markable(state) ? FRAME_MARKABLE : 0;
    return word_swap(frame, state, (state + FRAME_ONE_READER) | markable);
}

static inline bool frame_try_latch_exclusive(bufpool_frame *frame, uint64_t state)
{
    ASSERT(F8, !(state & (FRAME_EXCLUSIVE | FRAME_LOADING | FRAME_WRITING)));
    return word_swap(frame, state, (state & ~FRAME_WRITER_WAITING) | FRAME_EXCLUSIVE);
}

static inline uint64_t frame_downgrade(bufpool_frame *frame)
{
    ASSERT(F1, frame_state(frame) & FRAME_EXCLUSIVE);
    word_add(frame, FRAME_ONE_READER - FRAME_EXCLUSIVE);
    return word_clear_and_wake(frame, 0);
}

/* Releases the exclusive latch, or one shared latch. On success `*state` becomes the new state. */
static inline bool frame_try_unlatch(bufpool_frame *frame, uint64_t *state, bool dirty)
{
    ASSERT(F1, (*state & FRAME_LATCHED) && !(*state & FRAME_LOADING));
    uint64_t latch = *state & FRAME_EXCLUSIVE ? FRAME_EXCLUSIVE : FRAME_ONE_READER;
    uint64_t after = (*state - latch) | (dirty ? FRAME_DIRTY : 0);
    if (!word_swap(frame, *state, after & ~FRAME_WAITERS))
        return false;
    *state = after;
    return true;
}

static inline bool frame_try_add_waiter(bufpool_frame *frame, uint64_t state)
{
    return word_swap(frame, state, state | FRAME_WAITERS);
}

/* While a writer is announced, new readers give way, and the frame does not become markable. */
static inline bool frame_try_announce_writer(bufpool_frame *frame, uint64_t state)
{
    return word_swap(frame, state, state | FRAME_WRITER_WAITING);
}

static inline uint64_t frame_withdraw_writer(bufpool_frame *frame)
{
    return word_clear_and_wake(frame, FRAME_WRITER_WAITING);
}

static inline bool frame_try_hold(bufpool_frame *frame, uint64_t state)
{
    ASSERT(F1, !(state & FRAME_LOADING));
    return word_swap(frame, state, state | FRAME_HELD);
}

static inline uint64_t frame_end_holds(bufpool_frame *frame)
{
    ASSERT(F1, frame_state(frame) & FRAME_HELD);
    return word_add(frame, -FRAME_HELD);
}

/* The last three need the pool lock. */
static inline uint64_t frame_begin_collecting(bufpool_frame *frame)
{
    ASSERT(F4, frame_state(frame) & FRAME_MARKABLE);
    return word_add(frame, FRAME_COLLECTING - FRAME_MARKABLE);
}

static inline uint64_t frame_end_collecting(bufpool_frame *frame, uint64_t marks)
{
    ASSERT(F4, frame_state(frame) & FRAME_COLLECTING);
    return word_add(frame, marks * FRAME_ONE_READER - FRAME_COLLECTING);
}

/* Counts one mark, and leaves the frame markable. */
static inline void frame_count_mark(bufpool_frame *frame)
{
    ASSERT(F4, frame_state(frame) & FRAME_MARKABLE);
    word_add(frame, FRAME_ONE_READER);
}

#endif
