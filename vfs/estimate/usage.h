/* What connections have asked of a file, and what that cost. */
#ifndef VFS_ESTIMATE_USAGE_H
#define VFS_ESTIMATE_USAGE_H

#include <stdatomic.h>
#include <stdint.h>

typedef struct usage {
    uint64_t requests;
    uint64_t reads;         /* of pages that the pool lacked, or read ahead */
    uint64_t default_reads; /* that SQLite's default pager would have made */
    uint64_t system_reads;  /* those of `reads` that the system's cache served */
} usage;

/* The same, while one thread counts and others may look. */
typedef struct live_usage {
    _Atomic uint64_t requests, reads, default_reads, system_reads;
} live_usage;

static inline void usage_count(_Atomic uint64_t *counter, uint64_t amount)
{
    atomic_store_explicit(counter, atomic_load_explicit(counter, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

static inline usage usage_now(const live_usage *live)
{
    return (usage){live->requests, live->reads, live->default_reads, live->system_reads};
}

static inline usage usage_plus(usage a, usage b)
{
    return (usage){a.requests + b.requests, a.reads + b.reads, a.default_reads + b.default_reads,
                   a.system_reads + b.system_reads};
}

static inline usage usage_minus(usage a, usage b)
{
    return (usage){a.requests - b.requests, a.reads - b.reads, a.default_reads - b.default_reads,
                   a.system_reads - b.system_reads};
}

/* Read-ahead and sampling can each make the reads outnumber the requests. */
static inline double usage_hit_rate(uint64_t requests, uint64_t reads)
{
    return reads < requests ? 1 - (double)reads / (double)requests : 0;
}

#endif
