/* The pool's insides, shared by the files of this folder. docs/architecture.md has the rules.
 *
 * One lock guards everything that a miss changes. It is never held during I/O, and a hit does not
 * take it. Unless a comment says otherwise, a function here is called with that lock held. */
#ifndef BUFPOOL_POOL_H
#define BUFPOOL_POOL_H

#include "bufpool/base/cancel.h"
#include "bufpool/base/error.h"
#include "bufpool/base/mutex.h"
#include "bufpool/base/thread.h"
#include "bufpool/eviction/advisor.h"
#include "bufpool/frames/frame.h"
#include "bufpool/frames/memory.h"
#include "bufpool/frames/table.h"
#include "bufpool/policy/policy.h"

#include <pthread.h>

#define NO_SLOT POLICY_NO_SLOT
#define FRAMES_PER_BLOCK 128
#define WAIT_STRIPES 32

/* A frame is on its file's list (or the free list), and on its tier's if the pool keeps one. */
enum { LIST_FILE, LIST_TIER, LIST_KINDS };

typedef struct frame_list {
    uint32_t first, last;
} frame_list;

#define EMPTY_FRAME_LIST ((frame_list){NO_SLOT, NO_SLOT})

/* The part of a frame's header that a hit does not need. */
typedef struct frame_links {
    struct {
        uint32_t previous, next;
    } on[LIST_KINDS];
    uint32_t slab;
} frame_links;

typedef struct frame_block {
    bufpool_frame frames[FRAMES_PER_BLOCK];
    frame_links links[FRAMES_PER_BLOCK];
} frame_block;

typedef struct pool_counters {
    uint64_t hits, misses, declined, reads, writes, evictions, prefetches, prefetches_unused,
        discards;
} pool_counters;

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
struct bufpool {
    /* Fixed at creation, or atomic. */
    page_table table;
    bufpool_scheduler *scheduler;
    _Atomic(struct access_log *) logs[THREAD_UNNUMBERED + 1]; /* the first and last stay NULL */

    /* Where threads wait for a frame's latch or I/O. */
    struct wait_stripe {
        pthread_mutex_t lock;
        pthread_cond_t changed;
    } stripes[WAIT_STRIPES];

    _Alignas(CACHE_LINE) pthread_mutex_t lock;

    /* Guarded by `lock`. */
    pthread_cond_t io_finished;
    size_t frames_in_io;   /* being written back or read ahead, so soon evictable again */
    uint64_t budget, size; /* as set; as much of that as the system has room for */
    uint64_t ceiling;      /* of the size, since memory was refused */
    int64_t until_review, until_regrowth; /* in bytes admitted */
    uint64_t used_bytes, unevictable_bytes;
    size_t budgeted_frames;
    page_memory memory;

    frame_block **blocks;
    size_t block_count, block_capacity;
    uint32_t first_free; /* a stack, linked through LIST_FILE */
    void *idle_extra;    /* a victim's extra bytes, kept for the page that takes its place */
    size_t idle_extra_size;

    policy *policy;
    size_t capacity;              /* in frames of the present average cost, as told to the policy */
    unsigned until_reckoning;     /* admissions until the capacity is worked out again */
    frame_list spare, unwritable; /* parked frames are on neither */
    uint64_t spare_bytes;

    bool advice_enabled;
    advisor *advisor;
    size_t advisor_capacity;
    uint64_t advisor_start; /* the number of accesses when its counts began */

    bufpool_file *files;
    uint64_t files_opened;
    unsigned forks;
    pool_counters counters; /* the logs hold more hits; see access_hits() */
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
struct bufpool_file {
    /* Fixed while the file is open. */
    bufpool *pool;
    page_table table; /* a copy of the pool's, which saves each search a load */
    uint64_t seed;    /* scatters the file's pages among those of the others */
    bufpool_store *store;
    uint64_t number;
    size_t page_size, extra_size, frame_cost;
    bool unevictable;

    /* Written under the pool lock, read without it. */
    _Alignas(CACHE_LINE) _Atomic size_t resident;

    /* Guarded by the pool lock. */
    bufpool_file *previous, *next;
    frame_list frames;
    size_t detached, frames_in_io;
    size_t flushes; /* of the whole pool, that are at this file and keep it from closing */
    bufpool_page_id page_limit; /* no resident page has an id as high */
    bool copies;
    struct segment_space *spaces;
    size_t space_count;
};

static inline void pool_lock(bufpool *pool)
{
    mutex_take(&pool->lock);
}

static inline void pool_unlock(bufpool *pool)
{
    pthread_mutex_unlock(&pool->lock);
}

static inline uint32_t pool_slot_count(const bufpool *pool)
{
    return (uint32_t)(pool->block_count * FRAMES_PER_BLOCK);
}

static inline bufpool_frame *pool_frame(const bufpool *pool, uint32_t slot)
{
    return &pool->blocks[slot / FRAMES_PER_BLOCK]->frames[slot % FRAMES_PER_BLOCK];
}

static inline frame_links *pool_links(const bufpool *pool, uint32_t slot)
{
    return &pool->blocks[slot / FRAMES_PER_BLOCK]->links[slot % FRAMES_PER_BLOCK];
}

static inline void list_append(bufpool *pool, frame_list *list, int kind, uint32_t slot)
{
    frame_links *links = pool_links(pool, slot);
    links->on[kind].previous = list->last;
    links->on[kind].next = NO_SLOT;
    *(list->last == NO_SLOT ? &list->first : &pool_links(pool, list->last)->on[kind].next) = slot;
    list->last = slot;
}

static inline void list_remove(bufpool *pool, frame_list *list, int kind, uint32_t slot)
{
    uint32_t previous = pool_links(pool, slot)->on[kind].previous;
    uint32_t next = pool_links(pool, slot)->on[kind].next;
    *(previous == NO_SLOT ? &list->first : &pool_links(pool, previous)->on[kind].next) = next;
    *(next == NO_SLOT ? &list->last : &pool_links(pool, next)->on[kind].previous) = previous;
}

/* The page's name for policies and the advisor. */
static inline uint64_t page_key(const bufpool_file *file, bufpool_page_id page)
{
    return page + file->number * UINT64_C(0x9e3779b97f4a7c15);
}

static inline uint64_t frame_key(const bufpool_frame *frame)
{
    return page_key(frame_file(frame), frame_page(frame));
}

static inline table_place pool_place(const bufpool_file *file, bufpool_page_id page)
{
    return table_place_of(&file->table, file->seed, page);
}

static inline bufpool_frame *pool_search(const bufpool_file *file, bufpool_page_id page)
{
    uint64_t state;
    bool certain;
    return table_search(pool_place(file, page), file, page, &state, &certain);
}

/* ---- frame.c: a frame's life, from free to resident and back ---- */

/* Makes an absent page resident, in or over budget, with `flags` in its state. NULL: no memory. */
bufpool_frame *frame_create(bufpool_file *file, bufpool_page_id page, uint64_t flags, bool spare);

/* Frees a resident frame that is still in `state`, which must be idle. */
bool frame_try_free(bufpool_frame *frame, uint64_t state, bool evicted);

/* Takes a resident frame out of the table: freed if it is idle, else detached. */
void frame_discard(bufpool_frame *frame);

/* Frees or unparks a frame that may have become idle. */
void frame_settle(bufpool *pool, bufpool_frame *frame);

/* In a forked child: undoes the I/O, and finishes the unpins, of threads that it does not have. */
void frame_recover_all(bufpool *pool);

/* ---- latch.c: called without the pool lock, unless named _locked ---- */

/* Waits until the frame's state may have changed from `state`. */
void latch_wait(bufpool *pool, bufpool_frame *frame, uint64_t state);
void latch_wake(bufpool *pool, const bufpool_frame *frame);

/* Clears flags that the caller set, waking whoever waits for that. */
void latch_clear(bufpool *pool, bufpool_frame *frame, uint64_t flags);
void latch_clear_locked(bufpool *pool, bufpool_frame *frame, uint64_t flags);

static inline uint64_t latch_flags(bufpool_latch latch)
{
    return latch == BUFPOOL_SHARED
               ? 1
               : FRAME_EXCLUSIVE | (uint64_t)thread_number() << FRAME_OWNER_SHIFT;
}

static inline bool latch_is_free(uint64_t state, bufpool_latch latch)
{
    return !(state & (latch == BUFPOOL_SHARED ? FRAME_EXCLUSIVE | FRAME_LOADING : FRAME_BUSY));
}

/* One attempt that never waits. With NULL, `*absent` says whether the page is certainly absent. */
__attribute__((always_inline)) static inline bufpool_frame *
latch_try(bufpool_file *file, bufpool_page_id page, bufpool_latch latch, bool *absent)
{
    uint64_t state;
    bufpool_frame *frame = table_search(pool_place(file, page), file, page, &state, absent);
    if (!frame)
        return NULL;
    *absent = false;
    /* One pin too many would carry into FRAME_EXCLUSIVE. */
    bool is_free = latch_is_free(latch == BUFPOOL_SHARED ? state | (state + 1) : state, latch);
    return is_free && frame_swap(frame, &state, state + latch_flags(latch)) ? frame : NULL;
}

/* Pins a resident page, waiting for its latch. Fails with BUFPOOL_NOT_FOUND, and no message, if
 * the page is absent. */
bufpool_status latch_page(bufpool_file *file, bufpool_page_id page, bufpool_latch latch,
                          bufpool_frame **out);

/* ---- rank.c: the order of eviction ---- */

void rank_admit(bufpool *pool, bufpool_frame *frame, bool spare);
void rank_remove(bufpool *pool, bufpool_frame *frame, bool parked, bool evicted);

/* Ranks a resident frame anew. Asking for TIER_MAIN gives a copy TIER_SPARE. */
void rank_move(bufpool *pool, bufpool_frame *frame, frame_tier tier);
void rank_set_parked(bufpool *pool, bufpool_frame *frame, bool parked);
bufpool_frame *rank_victim(bufpool *pool, bool for_spare);
uint64_t rank_spare_allowance(const bufpool *pool);

/* Records a use of each frame, in order. */
void rank_access(bufpool *pool, bufpool_frame *const *frames, size_t count);

/* Tells the policy and the advisor how many frames fit. `cost` stands in if there are none yet. */
void rank_reckon_capacity(bufpool *pool, size_t cost);
void rank_restart_advisor(bufpool *pool);

/* ---- budget.c: the size that the system has room for. `cost` is as for the capacity. ---- */

uint64_t budget_usable(const bufpool *pool);

/* These change the size, and leave evicting to the caller. */
void budget_review(bufpool *pool, size_t cost);
void budget_note_refusal(bufpool *pool, size_t cost);

/* ---- evict.c: making room. These release the lock to write a dirty victim or to wait. ---- */

enum {
    ADMIT_SPARE = 1,    /* rank it as scanned */
    ADMIT_OVERFLOW = 2, /* go over budget rather than fail */
    ADMIT_NO_WAIT = 4,  /* fail rather than wait for other I/O or write a victim */
    ADMIT_ALLOCATED = 8 /* refuse a deallocated id */
};

/* Evicts until the page fits, then creates its frame. Fails with BUFPOOL_EXISTS, and no message,
 * if the page turns out to be resident. */
bufpool_status evict_and_admit(bufpool_file *file, bufpool_page_id page, uint64_t flags,
                               unsigned how, bufpool_frame **out);

/* Evicts until the pool is within its budget, or all that is left is pinned. */
bufpool_status evict_overflow(bufpool *pool);

/* ---- write_back.c: these release the lock during I/O ---- */

/* Writes one frame, if it is still in `state`, which must be idle. */
bufpool_status write_back_victim(bufpool_frame *frame, uint64_t state);

/* Writes the file's dirty pages; with `wait`, also those that others have latched or are writing.
 */
bufpool_status write_back_file(bufpool_file *file, bool wait);

void io_begin(bufpool_file *file);
void io_end(bufpool_file *file);

/* ---- access.c: hits, batched for each thread ---- */

/* Shows the policy this thread's hits so far. */
void access_drain_own(bufpool *pool);
void access_drain_all(bufpool *pool);
uint64_t access_hits(const bufpool *pool);
uint64_t access_declined(const bufpool *pool);
size_t access_memory_bytes(const bufpool *pool);

/* Takes the pool lock, noting whether the thread had to wait for it. */
void access_lock_for_miss(bufpool_file *file);

/* Counts a miss, and shows it to the advisor. */
void access_count_miss(bufpool_file *file, bufpool_page_id page);

/* ---- space.c: which page numbers are in use ---- */

bool space_is_deallocated(const bufpool_file *file, bufpool_page_id page);

/* Without the lock: learns the segment's length, which deallocating needs. */
bufpool_status space_prepare(bufpool_file *file, uint16_t segment);

/* Deallocating cannot fail once reserving has worked. */
bufpool_status space_reserve(bufpool_file *file, bufpool_page_id page);
bufpool_status space_deallocate(bufpool_file *file, bufpool_page_id page);
void space_destroy(bufpool_file *file);

/* ---- file.c ---- */

/* Writes the file's dirty pages, and fails if a page is pinned. Drops nothing. Releases the lock to
 * write and to wait. */
bufpool_status file_prepare_eviction(bufpool_file *file);

/* Frees a file that has no frames, or whose pool is about to be freed. */
void file_free(bufpool_file *file);

#endif
