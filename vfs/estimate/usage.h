/* What connections have asked of a file, and what that cost. */
#ifndef VFS_ESTIMATE_USAGE_H
#define VFS_ESTIMATE_USAGE_H

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

/* No time is counted twice: a checkpoint's reads, writes and syncs are only the checkpoint's. */
typedef enum activity {
    TIME_READING,
    TIME_WRITING,
    TIME_SYNCING,
    TIME_CHECKPOINTING,
    TIME_WAITING, /* for a lock */
    ACTIVITIES
} activity;

/* Times are in nanoseconds. */
#define USAGE_FIELDS(type)                                                                         \
    type requests;                                                                                 \
    type reads;         /* of pages that the pool lacked, or read ahead */                         \
    type default_reads; /* that SQLite's default pager would have made */                          \
    type system_reads;  /* those of `reads` that the system's cache served */                      \
    type company_reads; /* those that got no frame because other processes use the file */         \
    type opens, transactions, journal_commits, wal_commits;                                        \
    type writes, log_writes;  /* of pages: to the database, and to its journal or WAL */           \
    type absorbed_spills;     /* that replaced a held page, and so saved a write */                \
    type unheld_spills;       /* that would have been held in a larger pool */                     \
    type checkpoints;         /* that copied pages */                                              \
    type inline_checkpoints;  /* of a long WAL, without background checkpoints */                  \
    type held_up_checkpoints; /* that a reader kept far from the WAL's end */                      \
    type time[ACTIVITIES];                                                                         \
    type checkpoint_sync_time, wal_commit_sync_time;                                               \
    type time_asleep; /* the part of all those times that took no processor */

typedef struct usage_fields {
    USAGE_FIELDS(uint64_t)
} usage_fields;

#define USAGE_COUNTERS (sizeof(usage_fields) / sizeof(uint64_t))

typedef union usage {
    uint64_t all[USAGE_COUNTERS];
    struct {
        USAGE_FIELDS(uint64_t)
    };
} usage;

/* The same, while one thread counts and others may look. */
typedef union live_usage {
    _Atomic uint64_t all[USAGE_COUNTERS];
    struct {
        USAGE_FIELDS(_Atomic uint64_t)
    };
} live_usage;

static inline void usage_count(_Atomic uint64_t *counter, uint64_t amount)
{
    atomic_store_explicit(counter, atomic_load_explicit(counter, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

static inline usage usage_now(const live_usage *live)
{
    usage now;
    for (size_t i = 0; i < USAGE_COUNTERS; i++)
        now.all[i] = atomic_load_explicit(&live->all[i], memory_order_relaxed);
    return now;
}

static inline usage usage_plus(usage a, usage b)
{
    for (size_t i = 0; i < USAGE_COUNTERS; i++)
        a.all[i] += b.all[i];
    return a;
}

static inline usage usage_minus(usage a, usage b)
{
    for (size_t i = 0; i < USAGE_COUNTERS; i++)
        a.all[i] -= b.all[i];
    return a;
}

/* Read-ahead and sampling can each make the reads outnumber the requests. */
static inline double usage_hit_rate(uint64_t requests, uint64_t reads)
{
    return reads < requests ? 1 - (double)reads / (double)requests : 0;
}

static inline uint64_t usage_time(const usage *counts)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < ACTIVITIES; i++)
        sum += counts->time[i];
    return sum;
}

/* What the times are shares of: the processor time of all threads, and the time that they slept in
 * SQLite's I/O. So a server's idle time does not count, and no share exceeds the whole. */
static inline uint64_t usage_working_time(const usage *counts, uint64_t processor_time)
{
    uint64_t work = processor_time + counts->time_asleep;
    return work > usage_time(counts) ? work : usage_time(counts);
}

#endif
