/* Counts requests, and shows hits to the tiers in batches. Each thread appends to a ring of its
 * own, and empties it under the pool lock when it is full and before any miss, so one thread's
 * accesses arrive in order. Called with that lock, unless a comment says otherwise. */
#ifndef BUFPOOL_EVICTION_ACCESS_H
#define BUFPOOL_EVICTION_ACCESS_H

#include "bufpool/eviction/tiers.h"
#include "bufpool/frames/lock.h"

#define LOG_ENTRIES 128

typedef struct access_log {
    /* Written by the log's thread alone. */
    _Alignas(CACHE_LINE) _Atomic uint64_t hits, outside_reads, certain_misses;
    _Atomic uint32_t written;
    uint32_t to_skip, pause;
    /* Written under the pool lock. */
    _Atomic uint32_t drained;
    uint64_t requests_drained, certain_misses_drained;
    /* A frame may have another page by the time it is drained, which costs one stray access. */
    bufpool_frame *entries[LOG_ENTRIES];
} access_log;

typedef struct access_counts {
    uint64_t hits, misses, reads, prefetches;
} access_counts;

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
typedef struct accesses {
    per_thread logs;
    tiers *tiers;
    pool_lock *lock;
    _Alignas(CACHE_LINE) access_counts counts; /* the logs hold more hits */
    const access_log *last_drained;
} accesses;

void access_init(accesses *self, tiers *ranks, pool_lock *lock);
void access_destroy(accesses *self);

void access_hit_slowly(accesses *self, bufpool_frame *frame, bufpool_access access);

static inline bool access_reaches_policy(bufpool_access access)
{
    return access == BUFPOOL_LOOKUP || access == BUFPOOL_INDEX;
}

/* False if the ring is full. */
static inline bool access_log_hit(access_log *log, bufpool_frame *frame, bufpool_access access)
{
    uint32_t written = atomic_load_explicit(&log->written, memory_order_relaxed);
    if (access_reaches_policy(access) && log->to_skip) {
        log->to_skip--;
    } else if (access_reaches_policy(access)) {
        if (written - atomic_load_explicit(&log->drained, memory_order_acquire) == LOG_ENTRIES)
            return false;
        log->entries[written % LOG_ENTRIES] = frame;
        atomic_store_explicit(&log->written, written + 1, memory_order_release);
    }
    uint64_t hits = atomic_load_explicit(&log->hits, memory_order_relaxed);
    atomic_store_explicit(&log->hits, hits + 1, memory_order_relaxed);
    return true;
}

/* Without the lock: counts a hit on a pinned frame. */
static inline void access_hit(accesses *self, bufpool_frame *frame, bufpool_access access)
{
    access_log *log = per_thread_quickly(&self->logs);
    if (!log || (frame_state(frame) & FRAME_PREFETCHED) || !access_log_hit(log, frame, access))
        access_hit_slowly(self, frame, access);
}

/* Shows the tiers this thread's hits so far, or every thread's. The second visits every thread, and
 * so is only for calls about the whole pool, such as a listing. */
void access_drain_own(accesses *self);
void access_drain_all(accesses *self);

/* Without the lock, and with no frame: the first counts a hit, the second a miss and a read. */
void access_count_outside_hit(accesses *self);
void access_count_outside_read(accesses *self, const bufpool_file *file, bufpool_page_id page);

/* Without the lock. An outside read of a page that would get no frame at any size. */
void access_count_certain_miss(accesses *self);

/* Counts a miss, and shows it to the advisor. */
void access_count_miss(accesses *self, const bufpool_file *file, bufpool_page_id page, bool read);
void access_count_failed_read(accesses *self);
void access_count_prefetch(accesses *self);

/* Since the pool was created. */
access_counts access_totals(const accesses *self);

size_t access_memory_bytes(const accesses *self);

#endif
