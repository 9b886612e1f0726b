#include "cli/workload/trial.h"

#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "cli/workload/child.h"
#include "cli/workload/direct_reads.h"
#include "cli/workload/latency.h"
#include "cli/workload/script.h"
#include "vfs/sqlite3_bufpool.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#define WORKLOAD_SEED 2
#define TICK_SECONDS 0.1
#define UNIX_EPOCH_IN_JULIAN_MILLISECONDS INT64_C(210866760000000)

struct row_log {
    uint64_t operations;
    uint32_t digests[]; /* thread by thread; 0 until filled in */
};

typedef struct worker {
    const trial *plan;
    unsigned number;
    pthread_t thread;
    pthread_barrier_t *start;
    session session;
    measurement result;
    latencies durations;
} worker;

row_log *row_log_create(uint64_t operations)
{
    row_log *log =
        child_shared_memory(sizeof *log + TRIAL_MAX_THREADS * operations * sizeof log->digests[0]);
    log->operations = operations;
    return log;
}

static void set(const char *name, const char *value)
{
    if (value && sqlite3_bufpool_config(name, value) != SQLITE_OK)
        die("%s", sqlite3_bufpool_errmsg());
}

void contender_start(const contender *setup)
{
    if (setup->vfs || setup->pcache) {
        char size[24];
        snprintf(size, sizeof size, "%" PRIu64, setup->pool_bytes);
        set("size", size);
        set("policy", setup->policy);
        set("advice", setup->advice);
        set("trace", setup->trace);
        set("default", setup->vfs ? "1" : "0");
        /* As after `.load`: once SQLite has started, it keeps its own page cache. */
        if (!setup->pcache)
            sqlite3_initialize();
        if (sqlite3_bufpool_install() != SQLITE_OK)
            die("%s", sqlite3_bufpool_errmsg());
    } else if (sqlite3_vfs_find("bufpool")) {
        die("cannot measure stock SQLite from inside `bufpool run`");
    }
}

static int64_t frozen_time;

static int read_frozen_time(sqlite3_vfs *vfs, sqlite3_int64 *time)
{
    (void)vfs;
    *time = frozen_time;
    return SQLITE_OK;
}

static void freeze_time(time_t now)
{
    frozen_time = UNIX_EPOCH_IN_JULIAN_MILLISECONDS + (int64_t)now * 1000;
    sqlite3_vfs_find(NULL)->xCurrentTimeInt64 = read_frozen_time;
}

/* On a connection of its own, which no workload can have disturbed. */
static uint64_t ask_pool(const char *sql)
{
    session observer;
    session_open(&observer, ":memory:", 1, 0);
    int64_t answer = query(observer.connections, sql);
    session_close(&observer);
    return (uint64_t)answer;
}

static uint64_t take_counter(sqlite3 *db, int counter)
{
    int count;
    int unused;
    sqlite3_db_status(db, counter, &count, &unused, true);
    return (uint32_t)count;
}

/* SQLite's counters have 32 bits, so this is called at every tick. */
static void take_counters(worker *self)
{
    for (unsigned i = 0; i < self->session.count; i++) {
        sqlite3 *db = self->session.connections[i].db;
        self->result.cache_hits += take_counter(db, SQLITE_DBSTATUS_CACHE_HIT);
        self->result.cache_misses += take_counter(db, SQLITE_DBSTATUS_CACHE_MISS);
    }
}

static void check_rows(worker *self, uint64_t index, const char *statement)
{
    row_log *log = self->plan->rows;
    if (!log || self->result.differs_at)
        return;
    uint32_t *entry = &log->digests[self->number * log->operations + index];
    uint32_t digest = (uint32_t)self->session.digest | 1;
    if (!*entry)
        *entry = digest;
    if (*entry != digest)
        self->result.differs_at = statement ? script_line(self->plan->work, statement) : index + 1;
}

/* Does up to `count` operations, starting with `first`. Returns the number of the next. */
static uint64_t operate(worker *self, uint64_t first, uint64_t count, double time_limit)
{
    const workload *work = self->plan->work;
    if (self->number == 0 && count > 0)
        progress_show(self->plan->label, 0, count);
    double start = clock_seconds();
    double latest = start;
    double next_tick = start;
    uint64_t index = first;
    while (index < first + count) {
        const char *statement = self->session.cursor;
        if (!work->operate(work, &self->session, index))
            break;
        check_rows(self, index++, statement);
        double now = clock_seconds();
        latencies_add(&self->durations, now - latest);
        latest = now;
        if (now >= next_tick) {
            next_tick = now + TICK_SECONDS;
            take_counters(self);
            if (self->number == 0)
                progress_show(self->plan->label, index - first, count);
        }
        if (time_limit > 0 && now - start > time_limit && (index - first) % work->period == 0)
            break;
    }
    take_counters(self);
    self->result.operations = index - first;
    self->result.seconds = latest - start;
    return index;
}

static void connect_worker(worker *self)
{
    const trial *plan = self->plan;
    session *on = &self->session;
    session_open(on, plan->database, plan->connections, WORKLOAD_SEED + self->number);
    if (plan->setup.cache_bytes)
        session_configure(on, "PRAGMA cache_size=-%llu",
                          (unsigned long long)plan->setup.cache_bytes / 1024 / plan->connections /
                              plan->threads);
    if (!plan->setup.vfs)
        session_configure(on, "PRAGMA mmap_size=%llu", (unsigned long long)plan->setup.mmap_bytes);
    if (plan->work->script)
        script_prepare(plan->work, on);
    else
        builtin_prepare(plan->work, on, plan->sized_for);
    if (plan->setup_sql)
        session_configure(on, "%s", plan->setup_sql);
    if (plan->read_all)
        session_configure(on, "%s", plan->work->data->read_all);
    if (plan->transcript && !(on->transcript = fopen(plan->transcript, "wx")))
        die("cannot create %s: %s", plan->transcript, strerror(errno));
}

static void *work(void *context)
{
    worker *self = context;
    const trial *plan = self->plan;
    uint64_t next = operate(self, 0, plan->warm_up, plan->warm_up_limit);
    self->result = (measurement){.differs_at = self->result.differs_at};
    self->durations = (latencies){0};
    if (self->number == 0 && plan->setup.vfs)
        ask_pool("SELECT bufpool_reset()");
    pthread_barrier_wait(self->start);
    operate(self, next, plan->operations, plan->time_limit);
    return NULL;
}

static void add_result(measurement *total, const measurement *part)
{
    total->operations += part->operations;
    total->cache_hits += part->cache_hits;
    total->cache_misses += part->cache_misses;
    if (total->seconds < part->seconds)
        total->seconds = part->seconds;
    if (!total->differs_at)
        total->differs_at = part->differs_at;
}

uint64_t peak_memory(void)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return (uint64_t)usage.ru_maxrss * 1024;
}

measurement trial_run_here(const trial *plan)
{
    if (plan->counts_direct_reads)
        direct_reads_watch();
    contender_start(&plan->setup);
    if (plan->now)
        freeze_time(plan->now);

    pthread_barrier_t start;
    pthread_barrier_init(&start, NULL, plan->threads);
    worker workers[TRIAL_MAX_THREADS];
    for (unsigned i = 0; i < TRIAL_MAX_THREADS; i++)
        workers[i] = (worker){.plan = plan, .number = i, .start = &start};
    for (unsigned i = 0; i < plan->threads; i++)
        connect_worker(&workers[i]);
    for (unsigned i = 1; i < plan->threads; i++)
        if (pthread_create(&workers[i].thread, NULL, work, &workers[i]) != 0)
            die("cannot start a thread");
    work(&workers[0]);
    for (unsigned i = 1; i < plan->threads; i++) {
        pthread_join(workers[i].thread, NULL);
        add_result(&workers[0].result, &workers[i].result);
        latencies_merge(&workers[0].durations, &workers[i].durations);
    }
    pthread_barrier_destroy(&start);

    measurement total = workers[0].result;
    total.p99_seconds = latencies_quantile(&workers[0].durations, 0.99);
    total.direct_reads = direct_reads_count();
    total.peak_bytes = peak_memory();
    total.pages_read =
        plan->setup.vfs ? ask_pool("SELECT pages_read FROM bufpool_stats") : total.cache_misses;
    if (plan->transcript && fclose(workers[0].session.transcript) != 0)
        die("cannot write %s: %s", plan->transcript, strerror(errno));
    for (unsigned i = 0; i < plan->threads; i++)
        session_close(&workers[i].session);
    return total;
}

static measurement *shared_result;

static void run_in_child(void *plan)
{
    *shared_result = trial_run_here(plan);
}

measurement trial_run(const trial *plan)
{
    if (!shared_result)
        shared_result = child_shared_memory(sizeof *shared_result);
    child_run(run_in_child, (void *)plan);
    return *shared_result;
}

static int by_value(const void *left, const void *right)
{
    return (*(const double *)left > *(const double *)right) -
           (*(const double *)left < *(const double *)right);
}

double median(double *values, size_t count)
{
    qsort(values, count, sizeof *values, by_value);
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}
