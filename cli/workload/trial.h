/* One measured run of a workload, in processes of its own. */
#ifndef CLI_WORKLOAD_TRIAL_H
#define CLI_WORKLOAD_TRIAL_H

#include "cli/workload/workload.h"

#include <time.h>

#define TRIAL_MAX_WORKERS 16 /* the threads of all processes together */

/* A way to set SQLite up in a process. With neither part of bufpool, it is stock. */
typedef struct contender {
    bool vfs, pcache;
    uint64_t pool_bytes;                              /* 0 gives bufpool no size */
    const char *policy, *advice, *trace, *checkpoint; /* settings; NULL leaves one as it is */
    uint64_t cache_bytes; /* cache_size of all connections together; 0 leaves the default */
    uint64_t mmap_bytes;  /* for stock SQLite */
} contender;

/* A digest of the rows after each operation. The first trial to get that far fills an entry in, and
 * later ones compare with it. */
typedef struct row_log row_log;

row_log *row_log_create(uint64_t operations);

/* The running totals of all processes after each of TIMELINE_WINDOWS equal parts of the operations.
 * It must be in shared memory. */
#define TIMELINE_WINDOWS 100
typedef struct timeline_window {
    _Atomic uint64_t cache_requests, direct_reads, pages_read;
} timeline_window;

typedef struct trial {
    const char *label; /* for the progress line */
    const workload *work;
    const char *database;
    contender setup;
    unsigned threads;      /* each does all the operations, with its own seed */
    unsigned connections;  /* of each thread */
    uint64_t sized_for;    /* the pool size that a built-in workload fits itself to */
    const char *setup_sql; /* for every new connection */
    bool keeps_heap;  /* malloc returns nothing to the system, so a new page cache has no faults */
    bool read_all;    /* first read the whole database, unmeasured */
    uint64_t warm_up; /* operations before the measured ones */
    uint64_t operations;       /* measured */
    double time_limit;         /* if not 0, stop at the end of a period after this many seconds */
    double warm_up_limit;      /* likewise */
    time_t now;                /* if not 0, SQL's 'now' */
    bool counts_direct_reads;  /* of stock SQLite on one thread; spoils the times */
    timeline_window *timeline; /* for one thread and no warm-up; spoils the times */
    bool watches_memory;       /* for anonymous_bytes; the work is then always done in children */
    bool totals_memory;        /* for total_bytes */
    row_log *rows;
    const char *transcript; /* a file for the statements of a built-in workload */
} trial;

typedef struct measurement {
    uint64_t operations;
    double seconds, p99_seconds;
    uint64_t peak_bytes;      /* of the largest process */
    uint64_t anonymous_bytes; /* likewise, without mapped files; 0 unless the trial watches it */
    uint64_t total_bytes;     /* the peak of all processes together, if the trial asks for it */
    uint64_t cache_hits, cache_misses; /* by SQLite's own counters */
    uint64_t direct_reads;             /* which those leave out; 0 unless the trial counts them */
    uint64_t pages_read;
    uint64_t system_reads; /* those of them that bufpool copied from the system's cache */
    /* The first operation, or for a script the first line, whose rows were not the log's. From 1.
     */
    uint64_t differs_at;
    failures failures;
} measurement;

/* Exits if the run fails. */
measurement trial_run(const trial *plan);

/* The same in this process, which must not have started SQLite, unless the workload has several. */
measurement trial_run_here(const trial *plan);

/* Starts SQLite in this process as the contender says, apart from its pragmas. */
void contender_start(const contender *setup);

uint64_t peak_memory(void);

/* Sorts the values. */
double median(double *values, size_t count);

#endif
