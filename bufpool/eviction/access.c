/* Hits reach the policy in batches. Each thread appends to a ring of its own, and empties it under
 * the pool lock when it is full and before any miss, so one thread's accesses arrive in order.
 * A thread that keeps finding the lock taken skips some hits and declines some misses. */
#include "bufpool/pool.h"

#include <stdlib.h>
#include <string.h>

#define LOG_ENTRIES 128
#define SHORTEST_PAUSE 256
#define LONGEST_PAUSE 16384
#define MOST_COLLISIONS 31

struct access_log {
    /* Written by the log's thread alone. */
    _Alignas(CACHE_LINE) _Atomic uint64_t hits;
    _Atomic uint64_t declined;
    _Atomic uint32_t written;
    uint32_t to_skip, pause;
    uint32_t to_decline, collisions;
    /* Written under the pool lock. */
    _Atomic uint32_t drained;
    /* A frame may have another page by the time it is drained, which costs one stray access. */
    bufpool_frame *entries[LOG_ENTRIES];
};

static void drain(bufpool *pool, struct access_log *log)
{
    if (!log)
        return;
    uint32_t end = atomic_load_explicit(&log->written, memory_order_acquire);
    uint32_t at = atomic_load_explicit(&log->drained, memory_order_relaxed);
    while (at != end) {
        uint32_t before_wrap = LOG_ENTRIES - at % LOG_ENTRIES;
        uint32_t count = end - at < before_wrap ? end - at : before_wrap;
        rank_access(pool, &log->entries[at % LOG_ENTRIES], count);
        at += count;
        atomic_store_explicit(&log->drained, at, memory_order_release);
    }
}

static struct access_log *log_of(bufpool *pool, unsigned thread)
{
    return atomic_load_explicit(&pool->logs[thread], memory_order_acquire);
}

static struct access_log *own_log(bufpool *pool)
{
    return log_of(pool, thread_number());
}

void access_drain_own(bufpool *pool)
{
    drain(pool, own_log(pool));
}

void access_drain_all(bufpool *pool)
{
    for (size_t i = 0; i < THREAD_UNNUMBERED; i++)
        drain(pool, pool->logs[i]);
}

uint64_t access_hits(const bufpool *pool)
{
    uint64_t hits = pool->counters.hits;
    for (size_t i = 0; i < THREAD_UNNUMBERED; i++) {
        const struct access_log *log = pool->logs[i];
        hits += log ? atomic_load_explicit(&log->hits, memory_order_relaxed) : 0;
    }
    return hits;
}

uint64_t access_declined(const bufpool *pool)
{
    uint64_t declined = pool->counters.declined;
    for (size_t i = 0; i < THREAD_UNNUMBERED; i++) {
        const struct access_log *log = pool->logs[i];
        declined += log ? atomic_load_explicit(&log->declined, memory_order_relaxed) : 0;
    }
    return declined;
}

/* One collision is chance. Only a run of them makes the thread decline misses. */
void access_lock_for_miss(bufpool_file *file)
{
    bufpool *pool = file->pool;
    bool collided = pthread_mutex_trylock(&pool->lock) != 0;
    if (collided)
        pool_lock(pool);
    struct access_log *log = own_log(pool);
    if (!log)
        return;
    if (collided && pool->used_bytes + file->frame_cost > pool->size)
        log->collisions =
            log->collisions < MOST_COLLISIONS / 2 ? log->collisions * 2 + 1 : MOST_COLLISIONS;
    else
        log->collisions -= log->collisions > 0;
    log->to_decline = log->collisions / 2;
}

bool bufpool_file_decline_miss(bufpool_file *file)
{
    struct access_log *log = own_log(file->pool);
    if (!log || !log->to_decline)
        return false;
    log->to_decline--;
    uint64_t declined = atomic_load_explicit(&log->declined, memory_order_relaxed);
    atomic_store_explicit(&log->declined, declined + 1, memory_order_relaxed);
    return true;
}

size_t access_memory_bytes(const bufpool *pool)
{
    size_t bytes = 0;
    for (size_t i = 0; i < THREAD_UNNUMBERED; i++)
        bytes += pool->logs[i] ? sizeof(struct access_log) : 0;
    return bytes;
}

void access_count_miss(bufpool_file *file, bufpool_page_id page)
{
    bufpool *pool = file->pool;
    pool->counters.misses++;
    if (pool->advisor)
        advisor_record(pool->advisor, page_key(file, page));
}

static bool reaches_policy(bufpool_access access)
{
    return access == BUFPOOL_LOOKUP || access == BUFPOOL_INDEX;
}

/* For a thread's first hit, for a thread with no log, and for the first use of a page that was
 * read ahead, which was counted as a miss and must be ranked even if the use is a repeat. */
static void touch_under_lock(bufpool *pool, bufpool_frame *frame, bufpool_access access)
{
    bool first_use = atomic_fetch_and(&frame->state, ~FRAME_UNUSED) & FRAME_UNUSED;
    pool_lock(pool);
    access_drain_own(pool);
    pool->counters.hits += !first_use;
    if (reaches_policy(access) || (first_use && access == BUFPOOL_REPEAT))
        rank_access(pool, &frame, 1);
    if (!own_log(pool) && thread_number() != THREAD_UNNUMBERED) {
        struct access_log *log = aligned_alloc(CACHE_LINE, sizeof *log);
        if (log)
            memset(log, 0, sizeof *log);
        pool->logs[thread_number()] = log;
    }
    pool_unlock(pool);
}

static void append(struct access_log *log, uint32_t written, bufpool_frame *frame)
{
    log->entries[written % LOG_ENTRIES] = frame;
    atomic_store_explicit(&log->written, written + 1, memory_order_release);
}

/* A full ring means a long run without a miss, when the policy's view matters least. So rather
 * than wait for the lock, the thread stops logging for a while: longer, the more it collides. */
__attribute__((noinline)) static void append_to_full_log(struct access_log *log,
                                                         bufpool_frame *frame)
{
    bufpool *pool = frame_file(frame)->pool;
    if (pthread_mutex_trylock(&pool->lock) != 0) {
        log->pause = log->pause >= LONGEST_PAUSE ? log->pause : log->pause * 2 + SHORTEST_PAUSE;
        log->to_skip = log->pause;
        return;
    }
    drain(pool, log);
    pool_unlock(pool);
    log->pause -= log->pause / 8;
    append(log, log->written, frame);
}

static inline void log_hit(struct access_log *log, bufpool_frame *frame, bufpool_access access)
{
    uint64_t hits = atomic_load_explicit(&log->hits, memory_order_relaxed);
    atomic_store_explicit(&log->hits, hits + 1, memory_order_relaxed);
    if (!reaches_policy(access))
        return;
    uint32_t written = atomic_load_explicit(&log->written, memory_order_relaxed);
    if (log->to_skip)
        log->to_skip--;
    else if (written - atomic_load_explicit(&log->drained, memory_order_acquire) == LOG_ENTRIES)
        append_to_full_log(log, frame);
    else
        append(log, written, frame);
}

__attribute__((noinline)) static void touch_slowly(bufpool_frame *frame, bufpool_access access)
{
    bufpool *pool = frame_file(frame)->pool;
    struct access_log *log = own_log(pool);
    if (log && !(frame_state(frame) & FRAME_UNUSED))
        log_hit(log, frame, access);
    else
        touch_under_lock(pool, frame, access);
}

/* Every call that it makes is its last act, so it saves no registers. */
void bufpool_frame_touch(bufpool_frame *frame, bufpool_access access)
{
    struct access_log *log = log_of(frame_file(frame)->pool, thread_number_quickly());
    if (log && !(frame_state(frame) & FRAME_UNUSED))
        log_hit(log, frame, access);
    else
        touch_slowly(frame, access);
}
