/* What is measured, and how each contender is set up for it. */
#include "bench/bench.h"

#include "cli/base/command.h"
#include "cli/workload/child.h"
#include "cli/workload/database.h"
#include "cli/workload/files.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#define LARGE 200
#define SMALL 10
/* For the cases about how a program is deployed. */
#define DEPLOYED 128
/* A size that is given, and that leaves room for everything. */
#define AMPLE 256
/* What `cache` gets where bufpool is given no size: as much as the default pool. */
#define DEFAULT_POOL_BYTES (64 << 20)
/* These make a fresh case last a second or more on stock SQLite. */
#define PROCESS_OPERATIONS 1260
#define EVEN_OPERATIONS 3000
#define BRIEF_ROUNDS_SCALE 3
/* A WAL restarts only after a thousand pages, and these cases commit seldom. */
#define PROCESSES_LENGTH 3
#define JOURNAL_SQL "PRAGMA journal_mode=DELETE; PRAGMA synchronous=OFF"
/* A slow contender stops here, and is judged by its time per operation like the others. */
#define TIME_LIMIT_SECONDS 0.5
#define WARM_UP_SHARE 4
#define SEGMENT_SIZE (16 << 20)

const char *const entrant_names[ENTRANT_COUNT] = {"default", "cache",     "mmap", "load",
                                                  "run",     "segmented", "2q",   "auto"};

const bench_case bench_cases[] = {
    {"readers", &readers_workload, .memory_percent = LARGE},
    {"commits", &commits_workload, .memory_percent = LARGE},
    {"commits-background", &commits_workload, .memory_percent = LARGE, .checkpoint = "background"},
    {"appends", &appends_workload, .memory_percent = LARGE},
    {"scan", &scan_workload, .memory_percent = LARGE},
    {"zipf", &zipf_workload, .memory_percent = LARGE},
    {"zipf-scan", &zipf_scan_workload, .memory_percent = LARGE},
    {"loop", &loop_workload, .memory_percent = LARGE},
    {"moving", &moving_workload, .memory_percent = LARGE},
    {"orders", &orders_workload, .memory_percent = LARGE},
    {"journal-commits", &commits_workload, .memory_percent = LARGE, .setup_sql = JOURNAL_SQL},
    {"two-threads", &ranges_workload, .memory_percent = LARGE, .threads = 2},
    {"two-threads-short", &short_ranges_workload, .memory_percent = LARGE, .threads = 2},
    {"cold-scan", &shuffled_scan_workload, .memory_percent = LARGE, .cold = true},
    {"speedtest1", NULL, .memory_percent = LARGE},
    {"zipf-two-threads", &zipf_workload, .memory_percent = DEPLOYED, .threads = 2},
    {"requests", &requests_workload, .memory_percent = DEPLOYED, .keeps_heap = true},
    {"requests-journal", &requests_workload, .memory_percent = DEPLOYED, .keeps_heap = true,
     .setup_sql = JOURNAL_SQL},
    {"requests-trimming", &requests_workload, .memory_percent = DEPLOYED},
    {"processes", &processes_workload, .memory_percent = DEPLOYED, .length = PROCESSES_LENGTH},
    {"processes-10", &processes_10_workload, .memory_percent = DEPLOYED,
     .length = PROCESSES_LENGTH},
    {"own-mmap", &short_ranges_workload, .memory_percent = DEPLOYED, .self_tuned = true,
     .setup_sql = "PRAGMA mmap_size=268435456"},
    {"own-cache", &short_ranges_workload, .memory_percent = DEPLOYED, .self_tuned = true,
     .setup_sql = "PRAGMA cache_size=-200000"},
    {"readers-10%", &readers_workload, .memory_percent = SMALL},
    {"commits-10%", &commits_workload, .memory_percent = SMALL},
    {"zipf-10%", &zipf_workload, .memory_percent = SMALL},
    {"zipf-scan-10%", &zipf_scan_workload, .memory_percent = SMALL, .compares_policies = true},
    {"loop-10%", &loop_workload, .memory_percent = SMALL, .compares_policies = true},
    {"moving-10%", &moving_workload, .memory_percent = SMALL},
    {"orders-10%", &orders_workload, .memory_percent = SMALL},
    {"two-threads-10%", &ranges_workload, .memory_percent = SMALL, .threads = 2},
    {"two-threads-short-10%", &short_ranges_workload, .memory_percent = SMALL, .threads = 2},
    {"cold-scan-10%", &shuffled_scan_workload, .memory_percent = SMALL, .cold = true},
    {"cold-index-1g", &long_range_workload, .memory_percent = SMALL, .database_scale = 10,
     .cold = true},
    {"zipf-1g", &zipf_workload, .memory_percent = LARGE, .database_scale = 10},
    {"zipf-1g-10%", &zipf_workload, .memory_percent = SMALL, .database_scale = 10},
    {"fresh-processes", &processes_workload, .fresh = true, .operations = PROCESS_OPERATIONS},
    {"fresh-processes-256m", &processes_workload, .memory_percent = AMPLE, .fresh = true,
     .operations = PROCESS_OPERATIONS},
    {"fresh-processes-16", &sixteen_processes_workload, .fresh = true},
    {"fresh-requests", &process_requests_workload, .fresh = true, .keeps_heap = true},
    {"fresh-requests-journal", &process_requests_workload, .fresh = true, .keeps_heap = true,
     .setup_sql = JOURNAL_SQL},
    {"fresh-even", &ranges_workload, .memory_percent = SMALL, .fresh = true,
     .operations = EVEN_OPERATIONS},
    {"fresh-even-two-threads", &ranges_workload, .memory_percent = SMALL, .threads = 2,
     .fresh = true, .operations = EVEN_OPERATIONS},
    {"fresh-even-1g", &ranges_workload, .database_scale = 10, .fresh = true,
     .operations = EVEN_OPERATIONS},
    {"fresh-scan", &ordered_scan_workload, .memory_percent = AMPLE, .fresh = true, .once = true,
     .brief = true},
    {"fresh-index", &index_build_workload, .memory_percent = AMPLE, .fresh = true, .once = true},
    {"fresh-vacuum", &vacuum_workload, .memory_percent = AMPLE, .fresh = true, .once = true},
    {"fresh-cold-scan", &shuffled_scan_workload, .cold = true, .fresh = true},
    {"fresh-cold-ordered", &ordered_scan_workload, .cold = true, .fresh = true, .brief = true},
    {"fresh-cold-index-1g", &long_range_workload, .database_scale = 10, .cold = true,
     .fresh = true},
    {0},
};

static uint64_t database_bytes(const bench_case *subject, const bench_options *options)
{
    return options->database_bytes * (subject->database_scale ? subject->database_scale : 1);
}

static contender set_up(entrant who, uint64_t database, uint64_t memory)
{
    contender setup = {.vfs = who >= ENTRANT_LOAD, .pcache = who >= ENTRANT_RUN};
    setup.pool_bytes = memory;
    if (who == ENTRANT_CACHE)
        setup.cache_bytes = memory ? memory : DEFAULT_POOL_BYTES;
    /* A mapping takes none of the process's own memory, so it covers the file in every case. */
    if (who == ENTRANT_MMAP)
        setup.mmap_bytes = 2 * database;
    if (who == ENTRANT_2Q || who == ENTRANT_AUTO) {
        setup.policy = entrant_names[who];
        setup.advice = who == ENTRANT_AUTO ? "1" : "0";
    }
    return setup;
}

/* Generates the database if no earlier run has. Free the path. */
static char *cached_database(const dataset *data, uint64_t bytes, bool segmented,
                             const bench_options *options)
{
    char *plain = text_format("%s/%s-%" PRIu64 ".db", options->cache_folder, data->name, bytes);
    char *folder = text_format("%s.segmented", plain);
    char *unfinished = text_format("%s/unfinished.db", options->scratch_folder);
    bool failed = false;
    if (access(plain, F_OK) != 0) {
        dataset_generate(data, bytes, unfinished);
        failed = rename(unfinished, plain) != 0;
    }
    if (!failed && segmented && access(folder, F_OK) != 0) {
        database_convert(plain, unfinished, SEGMENT_SIZE);
        failed = rename(unfinished, folder) != 0;
    }
    if (failed)
        die("cannot move %s: %s", unfinished, strerror(errno));
    free(unfinished);
    free(segmented ? plain : folder);
    return segmented ? folder : plain;
}

static trial plan_trial(const bench_case *subject, const bench_options *options)
{
    const workload *work = subject->work;
    uint64_t work_percent = options->work_percent * (subject->length ? subject->length : 1);
    uint64_t operations = subject->operations ? subject->operations : work->operations;
    uint64_t periods = operations / work->period * work_percent / 100;
    if (subject->cold || subject->once || periods == 0)
        periods = 1;
    uint64_t bytes = database_bytes(subject, options);
    bool fits = subject->memory_percent > 100;
    /* A larger pool takes longer to fill. */
    unsigned filling = fits || !subject->database_scale ? 1 : subject->database_scale;
    bool warms_up = !subject->cold && !subject->fresh;
    bool is_limited = !options->foreground && !subject->fresh;
    double time_limit = is_limited ? TIME_LIMIT_SECONDS * (double)work_percent / 100 : 0;
    return (trial){
        .work = work,
        .threads = subject->threads ? subject->threads : 1,
        .connections = work->connections,
        /* The statements are the same for a large pool as for a small one. */
        .sized_for = bytes * SMALL / 100,
        .setup_sql = subject->setup_sql,
        .keeps_heap = subject->keeps_heap,
        .read_all = warms_up && fits,
        .warm_up = warms_up ? (periods * filling / WARM_UP_SHARE + 1) * work->period : 0,
        .operations = periods * work->period,
        .time_limit = time_limit,
        .warm_up_limit = time_limit * filling / WARM_UP_SHARE,
        .watches_memory = !options->foreground,
    };
}

static measurement run_workload(const bench_case *subject, const bench_options *options, trial plan,
                                bool segmented)
{
    char *start =
        cached_database(plan.work->data, database_bytes(subject, options), segmented, options);
    char *copy = text_format("%s/work.db", options->scratch_folder);
    plan.database = plan.work->writes ? copy : start;
    if (plan.work->writes)
        files_copy(start, copy);
    files_settle(plan.database, subject->cold);
    measurement result = options->foreground ? trial_run_here(&plan) : trial_run(&plan);
    free(copy);
    free(start);
    return result;
}

/* Whether the contender runs only if it is asked for by name. */
static bool says_little(const bench_case *subject, entrant who)
{
    if (who == ENTRANT_2Q || who == ENTRANT_AUTO)
        return !subject->compares_policies;
    if (who == ENTRANT_SEGMENTED)
        return subject->fresh;
    return subject->self_tuned && (who == ENTRANT_CACHE || who == ENTRANT_MMAP);
}

void case_run(const bench_case *subject, const bench_options *options, case_result *result)
{
    unsigned scale = subject->brief && !options->foreground ? BRIEF_ROUNDS_SCALE : 1;
    *result =
        (case_result){.subject = subject, .rounds = MIN(options->rounds * scale, BENCH_MAX_ROUNDS)};
    for (entrant who = 0; who < ENTRANT_COUNT; who++)
        result->entered[who] =
            options->entered[who] && (options->entrants_named || !says_little(subject, who));
    trial plan = subject->work ? plan_trial(subject, options) : (trial){0};
    plan.rows = row_log_create(plan.warm_up + plan.operations + 1);
    uint64_t *speedtest_rows = child_shared_memory(sizeof *speedtest_rows);
    uint64_t bytes = database_bytes(subject, options);

    for (unsigned turn = 0; turn < result->rounds * ENTRANT_COUNT; turn++) {
        /* Every other round runs backwards, so that drift favours nobody. */
        unsigned round = turn / ENTRANT_COUNT;
        entrant who = (round % 2 ? ENTRANT_COUNT * (round + 1) - 1 - turn : turn) % ENTRANT_COUNT;
        if (!result->entered[who])
            continue;
        char *label = text_format("%s, round %u, %s", subject->name, round + 1, entrant_names[who]);
        plan.label = label;
        plan.setup = set_up(who, bytes, bytes * subject->memory_percent / 100);
        plan.setup.checkpoint = subject->checkpoint;
        if (subject->self_tuned)
            plan.setup.pool_bytes = 0;
        bool segmented = who == ENTRANT_SEGMENTED;
        measurement *run = &result->runs[who][round];
        *run = subject->work ? run_workload(subject, options, plan, segmented)
                             : speedtest_run(options, &plan.setup, segmented ? SEGMENT_SIZE : 0,
                                             speedtest_rows);
        if (run->differs_at)
            die("%s: the rows differ at operation %" PRIu64, label, run->differs_at);
        free(label);
    }
}
