/* The benchmark: cases, run by contenders, in interleaved rounds. */
#ifndef BENCH_BENCH_H
#define BENCH_BENCH_H

#include "cli/base/table.h"
#include "cli/workload/trial.h"

#define BENCH_MAX_ROUNDS 99

typedef struct bench_case {
    const char *name;
    const workload *work;    /* NULL for speedtest1 */
    unsigned memory_percent; /* of the database's size; 0 gives bufpool no size */
    unsigned database_scale; /* times the usual size; 0 means 1 */
    unsigned threads;        /* 0 means 1 */
    bool cold;               /* starts with nothing cached, even by the operating system */
    bool fresh; /* no warm-up and no time limit: every contender does all the work from its start */
    bool once;  /* one operation, whatever --work says */
    bool brief; /* over so soon that it needs more rounds */
    bool compares_policies; /* 2q and auto run without being named */
    unsigned operations;    /* of each thread; 0 means the workload's own number */
    unsigned length;        /* times the usual operations and time; 0 means 1 */
    bool keeps_heap;        /* as in a trial */
    bool self_tuned;        /* setup_sql sizes SQLite's memory, and bufpool is given no size */
    const char *setup_sql;
    const char *checkpoint; /* the setting */
} bench_case;

/* The stock settings come first. */
typedef enum entrant {
    ENTRANT_DEFAULT,
    ENTRANT_CACHE,
    ENTRANT_MMAP,
    ENTRANT_LOAD,
    ENTRANT_RUN,
    ENTRANT_SEGMENTED,
    ENTRANT_2Q,
    ENTRANT_AUTO,
    ENTRANT_COUNT
} entrant;

#define STOCK_ENTRANTS ENTRANT_LOAD

extern const char *const entrant_names[ENTRANT_COUNT];

/* Ends with a case that has no name. */
extern const bench_case bench_cases[];

typedef struct bench_options {
    const char *cache_folder; /* keeps the generated databases */
    const char *scratch_folder;
    const char *speedtest; /* speedtest1 as a shared library */
    uint64_t database_bytes;
    uint64_t work_percent; /* of each workload's operations */
    unsigned rounds;
    bool entered[ENTRANT_COUNT];
    bool entrants_named; /* by the user */
    bool foreground;     /* run in this process */
} bench_options;

typedef struct case_result {
    const bench_case *subject;
    unsigned rounds;
    bool entered[ENTRANT_COUNT];
    measurement runs[ENTRANT_COUNT][BENCH_MAX_ROUNDS];
} case_result;

/* Exits if a run fails, or if the contenders' rows differ. */
void case_run(const bench_case *subject, const bench_options *options, case_result *result);

/* Runs SQLite's speedtest1 on a new database. `*rows` is as a row_log with one entry, in memory
 * from child_shared_memory. */
measurement speedtest_run(const bench_options *options, const contender *setup,
                          uint64_t segment_size, uint64_t *rows);

typedef struct ratio {
    double median, least, most; /* all 0 if either side did not run */
} ratio;

/* How many times as fast `one` was as `other`, round by round. */
ratio speed_ratio(const case_result *result, entrant one, entrant other);

/* Every figure of one case, and a row for each case. Free them. */
table *case_table(const case_result *result);
table *summary_table(const case_result *results, size_t count);

void chart_write(const case_result *results, size_t count, FILE *out);

#endif
