/* A pool: the parts that admission, write-back, the victims and the public calls work on. */
#ifndef BUFPOOL_EVICTION_CORE_H
#define BUFPOOL_EVICTION_CORE_H

#include "bufpool/base/error.h"
#include "bufpool/eviction/access.h"
#include "bufpool/eviction/budget.h"
#include "bufpool/frames/latch.h"

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
struct bufpool {
    /* A hit reads these without the lock. Each says which of its fields need it. */
    residents residents;
    latches latches;
    accesses accesses;
    bufpool_scheduler *scheduler; /* fixed */

    pool_lock lock;

    /* Guarded by the lock. */
    tiers tiers;
    budget budget;
    uint64_t withheld_overflow_bytes; /* of the withheld frames that may overflow */
    uint64_t writes, evictions, discards, prefetches_unused;
    bufpool_stats at_reset;
    bufpool_file *files;
    uint64_t files_opened;
    unsigned forks; /* that led to this process */
};

/* With the lock, in a checking build only: tests rule F12, as often as that is cheap. */
void checks_audit_pool(bufpool *pool);
#define AUDIT_POOL(pool) (BUFPOOL_CHECKING ? checks_audit_pool(pool) : (void)0)

#endif
