/* A workload is a repeatable series of operations: a built-in one, or a user's. */
#ifndef CLI_WORKLOAD_WORKLOAD_H
#define CLI_WORKLOAD_WORKLOAD_H

#include "cli/workload/session.h"

#include <stdbool.h>

/* A generated database. */
typedef struct dataset {
    const char *name;
    void (*fill)(connection *on, uint64_t bytes);
    const char *count_rows; /* SQL for session.rows */
    const char *read_all;   /* SQL that reads every page that the workloads use */
} dataset;

typedef struct workload workload;

struct workload {
    const char *name;
    const char *summary;
    const dataset *data; /* NULL for a user's workload */
    /* Does operation number `index`. Returns false if there is none. */
    bool (*operate)(const workload *self, session *on, uint64_t index);
    uint64_t operations; /* in a run */
    uint64_t period;     /* operations after which the mix repeats */
    unsigned connections;
    unsigned processes; /* each does all the operations, with its own seed; 0 means 1 */
    bool reconnects;    /* each operation has new connections, and none is open in between */
    bool writes;
    /* If set, SQL whose result at the end must be the sum of all sessions' `written`. */
    const char *sum_written;
    /* For a user's workload. */
    const struct schedule *schedule;
    const char *const *extensions;
};

extern const workload zipf_workload, zipf_scan_workload, loop_workload, moving_workload,
    readers_workload, ranges_workload, short_ranges_workload, scan_workload, shuffled_scan_workload,
    commits_workload, appends_workload, orders_workload, requests_workload, processes_workload,
    processes_10_workload, long_range_workload;

/* Only the benchmark lists these. */
extern const workload sixteen_processes_workload, process_requests_workload, ordered_scan_workload,
    index_build_workload, vacuum_workload;

static inline unsigned workload_processes(const workload *work)
{
    return work->processes ? work->processes : 1;
}

/* Ends with NULL. */
extern const workload *const builtin_workloads[];

/* NULL if there is none of that name. */
const workload *builtin_find(const char *name);

/* Makes a database of about `bytes` at `path`, in WAL mode and checkpointed. */
void dataset_generate(const dataset *data, uint64_t bytes, const char *path);

/* Fits a built-in workload to the session's database, and to a pool of this size. */
void builtin_prepare(const workload *work, session *on, uint64_t pool_bytes);

#endif
