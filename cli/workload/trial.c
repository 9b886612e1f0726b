#include "cli/workload/trial.h"

#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "cli/workload/child.h"
#include "cli/workload/direct_reads.h"
#include "cli/workload/footprint.h"
#include "cli/workload/latency.h"
#include "cli/workload/player.h"
#include "vfs/sqlite3_bufpool.h"

#include <errno.h>
#include <inttypes.h>
#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#define WORKLOAD_SEED 2
#define TICK_SECONDS 0.1
#define BUSY_TIMEOUT_MILLISECONDS 60000
#define KEPT_HEAP_BYTES (1 << 30)
#define HEAP_GROWTH_BYTES (64 << 20)
#define UNIX_EPOCH_IN_JULIAN_MILLISECONDS INT64_C(210866760000000)

struct row_log {
    uint64_t operations;
    uint32_t digests[]; /* worker by worker; 0 until filled in */
};

/* A thread, in memory that the trial's processes share. */
typedef struct worker {
    const trial *plan;
    unsigned number;
    bool leads_process;
    pthread_t thread;
    pthread_barrier_t *everyone;
    footprint *memory;
    size_t windows_noted;
    session session;
    measurement result;
    latencies durations;
} worker;

row_log *row_log_create(uint64_t operations)
{
    row_log *log =
        child_shared_memory(sizeof *log + TRIAL_MAX_WORKERS * operations * sizeof log->digests[0]);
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
        set("size", setup->pool_bytes ? size : NULL);
        set("policy", setup->policy);
        set("advice", setup->advice);
        set("trace", setup->trace);
        set("checkpoint", setup->checkpoint);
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

/* SQLite's counters have 32 bits, so this is called at every tick. */
static void take_counters(worker *self)
{
    session *on = &self->session;
    for (unsigned i = 0; i < on->count; i++)
        connection_take_counters(&on->connections[i]);
    self->result.cache_hits += on->cache_hits;
    self->result.cache_misses += on->cache_misses;
    on->cache_hits = on->cache_misses = 0;
}

/* Adds this process's totals to each window that has ended since its last call. */
static void note_windows(worker *self, uint64_t done)
{
    const trial *plan = self->plan;
    uint64_t ended = plan->timeline ? done * TIMELINE_WINDOWS / plan->operations : 0;
    if (ended == self->windows_noted)
        return;
    take_counters(self);
    uint64_t pages_read = plan->setup.vfs ? ask_pool("SELECT pages_read FROM bufpool_stats")
                                          : self->result.cache_misses;
    while (self->windows_noted < ended) {
        timeline_window *window = &plan->timeline[self->windows_noted++];
        window->cache_requests += self->result.cache_hits + self->result.cache_misses;
        window->direct_reads += direct_reads_count();
        window->pages_read += pages_read;
    }
}

static void check_rows(worker *self, uint64_t index)
{
    row_log *log = self->plan->rows;
    if (!log || self->result.differs_at)
        return;
    uint32_t *entry = &log->digests[self->number * log->operations + index];
    uint32_t digest = (uint32_t)self->session.digest | 1;
    if (!*entry)
        *entry = digest;
    if (*entry != digest)
        self->result.differs_at = self->session.line ? self->session.line : index + 1;
}

static void configure_connections(worker *self)
{
    const trial *plan = self->plan;
    session *on = &self->session;
    for (unsigned i = 0; i < on->count && workload_processes(plan->work) > 1; i++)
        sqlite3_busy_timeout(on->connections[i].db, BUSY_TIMEOUT_MILLISECONDS);
    if (plan->setup.cache_bytes)
        session_configure(on, "PRAGMA cache_size=-%llu",
                          (unsigned long long)plan->setup.cache_bytes / 1024 / plan->connections /
                              plan->threads);
    session_configure(on, "PRAGMA synchronous=NORMAL");
    if (plan->setup_sql)
        session_configure(on, "%s", plan->setup_sql);
}

static bool operate_once(worker *self, uint64_t index)
{
    const workload *work = self->plan->work;
    if (!work->reconnects)
        return work->operate(work, &self->session, index);
    session_connect(&self->session, self->plan->database);
    configure_connections(self);
    bool done = work->operate(work, &self->session, index);
    take_counters(self);
    session_disconnect(&self->session);
    return done;
}

/* Each connection has a mapping of its own, and a resident size counts a page once for each. */
static bool maps_pages_twice(const trial *plan)
{
    return plan->setup.mmap_bytes && plan->connections > 1;
}

/* For a run whose largest resident size is not its total. Returns the seconds that it took. */
static double note_memory(worker *self)
{
    const trial *plan = self->plan;
    if (self->number || !plan->totals_memory || !(plan->work->processes || maps_pages_twice(plan)))
        return 0;
    double start = clock_seconds();
    footprint_look(self->memory);
    return clock_seconds() - start;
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
        if (!operate_once(self, index))
            break;
        check_rows(self, index++);
        note_windows(self, index - first);
        double now = clock_seconds();
        latencies_add(&self->durations, now - latest);
        latest = now;
        if (now >= next_tick) {
            next_tick = now + TICK_SECONDS;
            take_counters(self);
            if (self->number == 0)
                progress_show(self->plan->label, index - first, count);
            double unmeasured = note_memory(self);
            start += unmeasured;
            latest += unmeasured;
        }
        if (time_limit > 0 && latest - start > time_limit && (index - first) % work->period == 0)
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
    if (plan->work->schedule) {
        player_start(plan->work, on, plan->database, plan->connections, plan->setup.cache_bytes);
        return;
    }
    session_open(on, plan->database, plan->connections, WORKLOAD_SEED + self->number);
    configure_connections(self);
    builtin_prepare(plan->work, on, plan->sized_for);
    /* Stock SQLite keeps nothing of a closed connection but a larger, fragmented heap. */
    bool reads_all = plan->read_all && (plan->setup.vfs || !plan->work->reconnects);
    /* A single pass leaves the pool empty. */
    for (int pass = 0; reads_all && pass < 2; pass++)
        session_configure(on, "%s", plan->work->data->read_all);
    if (plan->transcript && !(on->transcript = fopen(plan->transcript, "wx")))
        die("cannot create %s: %s", plan->transcript, strerror(errno));
    if (plan->work->reconnects)
        session_disconnect(on);
}

static void *work(void *context)
{
    worker *self = context;
    const trial *plan = self->plan;
    uint64_t next = operate(self, 0, plan->warm_up, plan->warm_up_limit);
    self->result = (measurement){.differs_at = self->result.differs_at};
    self->durations = (latencies){0};
    if (self->leads_process && plan->setup.vfs)
        ask_pool("SELECT bufpool_reset()");
    pthread_barrier_wait(self->everyone);
    operate(self, next, plan->operations, plan->time_limit);
    /* A process that exits would take time from those that are still measured. */
    pthread_barrier_wait(self->everyone);
    note_memory(self);
    pthread_barrier_wait(self->everyone);
    return NULL;
}

static void add_result(measurement *total, const measurement *part)
{
    total->operations += part->operations;
    total->cache_hits += part->cache_hits;
    total->cache_misses += part->cache_misses;
    total->direct_reads += part->direct_reads;
    total->pages_read += part->pages_read;
    total->system_reads += part->system_reads;
    if (total->peak_bytes < part->peak_bytes)
        total->peak_bytes = part->peak_bytes;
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

static void start_process(const trial *plan, bool may_trace)
{
#ifdef __GLIBC__
    if (plan->keeps_heap) {
        mallopt(M_TRIM_THRESHOLD, KEPT_HEAP_BYTES);
        mallopt(M_TOP_PAD, HEAP_GROWTH_BYTES);
    }
#endif
    /* Some builds map files unasked. A pragma would cost each new connection time. */
    if (!plan->setup.vfs)
        sqlite3_config(SQLITE_CONFIG_MMAP_SIZE, (sqlite3_int64)plan->setup.mmap_bytes,
                       (sqlite3_int64)-1);
    if (plan->counts_direct_reads)
        direct_reads_watch();
    contender setup = plan->setup;
    if (!may_trace)
        setup.trace = NULL;
    contender_start(&setup);
    if (plan->now)
        freeze_time(plan->now);
}

/* What is counted for a whole process goes into its first worker's result. */
static void count_process(worker *first)
{
    first->result.direct_reads = direct_reads_count();
    first->result.failures = first->session.failures;
    first->result.peak_bytes = peak_memory();
    if (first->plan->setup.vfs) {
        first->result.pages_read = ask_pool("SELECT pages_read FROM bufpool_stats");
        first->result.system_reads = ask_pool("SELECT system_cache_reads FROM bufpool_stats");
    }
}

static void run_process(void *all_workers, unsigned number)
{
    const trial *plan = ((worker *)all_workers)->plan;
    worker *workers = (worker *)all_workers + (size_t)number * plan->threads;
    workers[0].leads_process = true;
    footprint_join(workers[0].memory, number);
    start_process(plan, number == 0);
    for (unsigned i = 0; i < plan->threads; i++)
        connect_worker(&workers[i]);
    for (unsigned i = 1; i < plan->threads; i++)
        if (pthread_create(&workers[i].thread, NULL, work, &workers[i]) != 0)
            die("cannot start a thread");
    work(&workers[0]);
    for (unsigned i = 1; i < plan->threads; i++)
        pthread_join(workers[i].thread, NULL);

    count_process(&workers[0]);
    if (plan->transcript && fclose(workers[0].session.transcript) != 0)
        die("cannot write %s: %s", plan->transcript, strerror(errno));
    for (unsigned i = 0; i < plan->threads; i++)
        (plan->work->schedule ? player_finish : session_close)(&workers[i].session);
}

static unsigned worker_count(const trial *plan)
{
    return workload_processes(plan->work) * plan->threads;
}

/* In a new process, so that it sees the files and not what a pool has kept. */
static void check_writes(void *all_workers)
{
    const worker *workers = all_workers;
    const trial *plan = workers->plan;
    int64_t expected = 0;
    for (unsigned i = 0; i < worker_count(plan); i++)
        expected += workers[i].session.written;
    start_process(plan, false);
    session reader;
    session_open(&reader, plan->database, 1, 0);
    int64_t found = query(reader.connections, plan->work->sum_written);
    session_close(&reader);
    if (found != expected)
        die("%s: the database does not hold what was committed: its checksum is %" PRId64
            ", not %" PRId64,
            plan->label, found, expected);
}

/* A change of journal mode fails while another process has the database open. */
static void set_up_alone(void *context)
{
    const trial *plan = context;
    start_process(plan, false);
    session alone;
    session_open(&alone, plan->database, 1, 0);
    session_configure(&alone, "%s", plan->setup_sql);
    session_close(&alone);
}

static worker *create_workers(const trial *plan)
{
    unsigned count = worker_count(plan);
    if (count > TRIAL_MAX_WORKERS)
        die("a run has more than %d threads", TRIAL_MAX_WORKERS);
    pthread_barrier_t *everyone = child_shared_memory(sizeof *everyone);
    pthread_barrierattr_t shared;
    pthread_barrierattr_init(&shared);
    pthread_barrierattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
    pthread_barrier_init(everyone, &shared, count);
    pthread_barrierattr_destroy(&shared);

    footprint *memory = child_shared_memory(sizeof *memory);
    footprint_start(memory);
    worker *workers = child_shared_memory(count * sizeof *workers);
    for (unsigned i = 0; i < count; i++)
        workers[i] = (worker){.plan = plan, .number = i, .everyone = everyone, .memory = memory};
    return workers;
}

static measurement run_workers(const trial *plan)
{
    worker *workers = create_workers(plan);
    if (plan->work->processes && plan->setup_sql)
        child_run(set_up_alone, (void *)plan);
    uint64_t anonymous_bytes = 0;
    if (plan->watches_memory)
        anonymous_bytes = child_run_watched(workload_processes(plan->work), run_process, workers);
    else if (plan->work->processes)
        child_run_together(plan->work->processes, run_process, workers);
    else
        run_process(workers, 0);
    if (plan->work->sum_written)
        child_run(check_writes, workers);

    measurement total = workers[0].result;
    for (unsigned i = 1; i < worker_count(plan); i++) {
        add_result(&total, &workers[i].result);
        latencies_merge(&workers[0].durations, &workers[i].durations);
    }
    total.anonymous_bytes = anonymous_bytes;
    total.p99_seconds = latencies_quantile(&workers[0].durations, 0.99);
    total.total_bytes = workers[0].memory->peak_bytes;
    return total;
}

/* A recording's processes take turns, so that every run has its order. This is what they pass on.
 */
typedef struct relay {
    const trial *plan;
    const step *next;
    uint64_t statements; /* that are done */
    uint64_t seed, digest;
    uint32_t line;
    double seconds; /* in starting SQLite and in the steps, so without forks and changes of turn */
    measurement total;
    footprint memory;
} relay;

static void take_step(relay *shared, worker *self)
{
    const step *next = shared->next++;
    if (next->kind == STEP_CLOSE)
        footprint_note(&shared->memory, next->process);
    double start = clock_seconds();
    player_take_recorded_step(&self->session, next);
    shared->seconds += clock_seconds() - start;
    if (!step_is_statement(next))
        return;
    connection_take_counters(&self->session.connections[next->connection]);
    shared->line = self->session.line = next->line;
    /* The last statement's entry waits for the steps that follow it. */
    if (++shared->statements < self->plan->operations)
        check_rows(self, shared->statements - 1);
    note_windows(self, shared->statements);
}

static void take_turn(relay *shared, worker *self, uint32_t process)
{
    session *on = &self->session;
    on->seed = shared->seed;
    on->digest = shared->digest;
    on->failures = shared->total.failures;
    note_windows(self, shared->statements);
    while (shared->next->process == process && shared->next->kind != STEP_EXIT)
        take_step(shared, self);
    footprint_note(&shared->memory, process);
    shared->seed = on->seed;
    shared->digest = on->digest;
    shared->total.failures = on->failures;
    if (!shared->total.differs_at)
        shared->total.differs_at = self->result.differs_at;
}

static void replay_process(void *context)
{
    relay *shared = context;
    uint32_t process = shared->next->process;
    worker self = {.plan = shared->plan};
    footprint_join(&shared->memory, process);
    double start = clock_seconds();
    start_process(self.plan, true);
    shared->seconds += clock_seconds() - start;
    connect_worker(&self);
    take_turn(shared, &self, process);
    while (shared->next->process != process) {
        child_pause();
        take_turn(shared, &self, process);
    }
    shared->next++;
    note_windows(&self, self.plan->operations);
    take_counters(&self);
    count_process(&self);
    add_result(&shared->total, &self.result);
    footprint_leave(&shared->memory, process);
    player_finish(&self.session);
}

static measurement run_relay(const trial *plan)
{
    const schedule *list = plan->work->schedule;
    relay *shared = child_shared_memory(sizeof *shared);
    *shared = (relay){.plan = plan, .next = list->steps, .seed = PLAYER_SEED};
    footprint_start(&shared->memory);
    paused_child children[SCHEDULE_MAX_PROCESSES];
    while (shared->next < list->steps + list->step_count) {
        progress_show(plan->label, shared->statements, plan->operations);
        paused_child *child = &children[shared->next->process];
        if (shared->next->kind == STEP_START)
            *child = child_run_until_pause(replay_process, shared);
        else
            child_resume(child);
    }
    worker last = {.plan = plan,
                   .session = {.digest = shared->digest, .line = shared->line},
                   .result = shared->total};
    check_rows(&last, plan->operations - 1);
    last.result.operations = shared->statements;
    last.result.seconds = shared->seconds;
    last.result.total_bytes = shared->memory.peak_bytes;
    return last.result;
}

measurement trial_run_here(const trial *plan)
{
    const schedule *list = plan->work->schedule;
    measurement total = list && list->recorded ? run_relay(plan) : run_workers(plan);
    if (total.total_bytes < total.peak_bytes && !maps_pages_twice(plan))
        total.total_bytes = total.peak_bytes;
    if (!plan->setup.vfs)
        total.pages_read = total.cache_misses;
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
