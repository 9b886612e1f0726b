/* A pool and a file, as the public calls in this folder see them: the modules, put together. */
#ifndef BUFPOOL_CORE_H
#define BUFPOOL_CORE_H

#include "bufpool/base/error.h"
#include "bufpool/io/write_back.h"

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
struct bufpool {
    residents residents;
    latches latches;
    accesses accesses;
    pool_lock lock;
    tiers tiers;
    victims victims;
    admission admission;
    write_back write_back;
    bufpool_scheduler *scheduler;

    /* Guarded by the lock. */
    bufpool_file *files; /* file.c's */
    uint64_t files_opened;
    unsigned forks;         /* pool.c's */
    bufpool_stats at_reset; /* stats.c's */
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
struct bufpool_file {
    bufpool *pool;
    frame_group group;

    /* Guarded by the pool lock. */
    page_space space;
    bufpool_file *previous, *next;
    size_t flushes; /* of the whole pool, that are at this file and keep it from closing */
};

static inline bufpool *pool_of(const bufpool_frame *frame)
{
    return ((bufpool_file *)((char *)frame_group_of(frame) - offsetof(bufpool_file, group)))->pool;
}

/* Without the lock, after a release that left the frame in this state. */
static inline void pool_settle(bufpool *pool, bufpool_frame *frame, uint64_t state)
{
    if (!frame_needs_settling(state))
        return;
    lock_take(&pool->lock);
    victims_settle(&pool->victims, frame);
    /* A failed write leaves its page dirty, for a later call to report. */
    (void)admission_shed_overflow(&pool->admission);
    lock_release(&pool->lock);
}

#endif
