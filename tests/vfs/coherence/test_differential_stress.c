/* Threads in several processes, some on stock SQLite, work on one database at random. Every result
 * is compared with that of history.h. */
#include "bufpool/bufpool_policy.h"
#include "tests/support/history.h"
#include "tests/support/suite.h"
#include "vfs/sqlite3_bufpool.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef __SANITIZE_THREAD__
#define SHORT_RUN_VERSIONS 25
#else
#define SHORT_RUN_VERSIONS 100
#endif
#define THREADS 3

static const char *const journal_modes[] = {"wal", "delete", "truncate", "persist", "memory"};

/* How the pooled processes use SQLite. */
static enum { MIXED, BURSTS, REQUESTS, WRITERS, MAPPED, SHAPES } shape;

typedef struct worker {
    pthread_t thread;
    uint64_t random;
    bool maps;
    sqlite3 *db;
} worker;

static void check_query(worker *self, int version, uint64_t query)
{
    require(execute(self->db, queries[query]) == shared->expected[version][query],
            "the rows differ from stock SQLite's", queries[query]);
    shared->checked++;
}

static int wait_briefly(void *unused, int tries)
{
    (void)unused, (void)tries;
    usleep(500);
    return !shared->failed;
}

static void reopen(worker *self)
{
    static const int cache_sizes[] = {10, 50, 2000};
    require(sqlite3_close(self->db) == SQLITE_OK, "close", "refused");
    const char *uri = trial.segmented ? "file:live/db?segment_size=64K" : "file:live/db";
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI;
    require(sqlite3_open_v2(uri, &self->db, flags, NULL) == SQLITE_OK, "open", uri);
    sqlite3_busy_handler(self->db, wait_briefly, NULL);
    char *text = sqlite3_mprintf("PRAGMA journal_mode = %s; PRAGMA synchronous = OFF;"
                                 "PRAGMA cache_size = %d; PRAGMA wal_autocheckpoint = 150",
                                 trial.journal_mode, cache_sizes[random_below(&self->random, 3)]);
    execute(self->db, text);
    sqlite3_free(text);
    if (self->maps)
        execute(self->db, random_below(&self->random, 2) ? "PRAGMA mmap_size = 268435456"
                                                         : "PRAGMA mmap_size = 200000");
}

static void acknowledge(int version)
{
    for (int seen = shared->acknowledged; seen < version;)
        if (atomic_compare_exchange_weak(&shared->acknowledged, &seen, version))
            break;
}

static int begin(worker *self, const char *sql)
{
    int oldest = shared->acknowledged;
    execute(self->db, sql);
    int version = read_integer(self->db, "SELECT number FROM version");
    require(version >= oldest, "a commit is not seen", sql);
    require(version <= trial.last_version, "the version is unknown", sql);
    acknowledge(version); /* its writer may have been killed */
    return version;
}

static void read_rows(worker *self)
{
    int version = begin(self, "BEGIN");
    for (uint64_t left = 1 + random_below(&self->random, 3); left > 0; left--) {
        check_query(self, version, random_below(&self->random, QUERIES));
        usleep((useconds_t)random_below(&self->random, 2000));
    }
    execute(self->db, "COMMIT");
}

/* Leaves the rows as they were. A small cache spills each page several times. */
static void churn(worker *self)
{
    for (int pass = 0; pass < 4; pass++)
        execute(self->db, "UPDATE t SET key = -key");
}

static void write_rows(worker *self)
{
    int version = begin(self, "BEGIN IMMEDIATE");
    if (random_below(&self->random, 12) == 0)
        churn(self);
    if (version == trial.last_version || random_below(&self->random, 5) == 0) {
        change_rows(self->db, &self->random);
        execute(self->db, "ROLLBACK");
        return;
    }
    /* SQLite before 3.50.2 may write WAL frames without checksums after undoing a spill, and the
     * recovery after a kill then loses those commits. */
    bool may_undo = shape == MIXED || strcmp(trial.journal_mode, "wal") != 0 ||
                    sqlite3_libversion_number() >= 3050002;
    if (random_below(&self->random, 3) == 0 && may_undo) {
        execute(self->db, "SAVEPOINT undone");
        change_rows(self->db, &self->random);
        execute(self->db, "ROLLBACK TO undone");
    }
    advance_to(self->db, ++version);
    check_query(self, version, random_below(&self->random, QUERIES));
    execute(self->db, "COMMIT");
    acknowledge(version);
}

static void read_in_a_burst(worker *self)
{
    sqlite3_stmt *statement = prepare_probe(self->db);
    for (uint64_t left = 20 + random_below(&self->random, 200); left > 0; left--) {
        int oldest = shared->acknowledged, probe = (int)random_below(&self->random, PROBES);
        uint64_t hash;
        int version = run_probe(statement, probe, &hash);
        require(version >= oldest && version <= trial.last_version, "burst", "a wrong version");
        require(hash == shared->probed[version][probe], "burst", "a row differs from stock's");
    }
    sqlite3_finalize(statement);
}

static void checkpoint(worker *self)
{
    static const char *const kinds[] = {"PRAGMA wal_checkpoint", "PRAGMA wal_checkpoint(FULL)",
                                        "PRAGMA wal_checkpoint(RESTART)",
                                        "PRAGMA wal_checkpoint(TRUNCATE)"};
    /* A checkpoint that waited for ever could wait for a reader that waits for it. */
    sqlite3_busy_timeout(self->db, 10);
    try_to_execute(self->db, kinds[random_below(&self->random, COUNT_OF(kinds))]);
    sqlite3_busy_handler(self->db, wait_briefly, NULL);
}

static void vacuum(worker *self)
{
    static const char *const kinds[] = {"PRAGMA page_size = 1024; VACUUM",
                                        "PRAGMA page_size = 4096; VACUUM",
                                        "PRAGMA page_size = 16384; VACUUM"};
    bool is_wal = strcmp(trial.journal_mode, "wal") == 0;
    try_to_execute(self->db, is_wal ? "VACUUM" : kinds[random_below(&self->random, 3)]);
}

static void change_setting(worker *self)
{
    size_t policy_count = 1;
    while (bufpool_policy_name(policy_count))
        policy_count++;
    const char *policy = bufpool_policy_name(random_below(&self->random, policy_count));
    const char *const changes[][2] = {
        {"size", "128K"},         {"size", "300K"},         {"size", "1M"},     {"size", "16M"},
        {"size", "16M"},          {"policy", policy},       {"policy", policy}, {"policy", policy},
        {"policy", policy},       {"policy", policy},       {"zero_copy", "0"}, {"zero_copy", "1"},
        {"read_ahead", "always"}, {"read_ahead", "always"}, {"read_ahead", "1"}};
    const char *const *change = changes[random_below(&self->random, COUNT_OF(changes))];
    bool would_overrule = shape == MAPPED && strcmp(change[0], "size") == 0;
    if (sqlite3_vfs_find("bufpool") && !would_overrule)
        require(sqlite3_bufpool_config(change[0], change[1]) == SQLITE_OK, change[0],
                sqlite3_bufpool_errmsg());
}

static int require_ok(void *unused, int count, char **values, char **names)
{
    (void)unused, (void)count;
    require(strcmp(values[0], "ok") == 0, names[0], values[0]);
    return 0;
}

static void check_everything(worker *self)
{
    int version = begin(self, "BEGIN");
    for (int query = 0; query < QUERIES; query++)
        check_query(self, version, (uint64_t)query);
    int result = sqlite3_exec(self->db, "PRAGMA integrity_check", require_ok, NULL, NULL);
    require(result == SQLITE_OK, "integrity_check", sqlite3_errmsg(self->db));
    execute(self->db, "COMMIT");
}

static void act(worker *self)
{
    static const struct {
        void (*action)(worker *);
        uint64_t percent[SHAPES];
    } actions[] = {{read_rows, {48, 20, 60, 35, 40}},  {read_in_a_burst, {0, 50, 5, 10, 10}},
                   {write_rows, {25, 18, 25, 35, 25}}, {checkpoint, {12, 8, 7, 18, 12}},
                   {change_setting, {8, 1, 1, 0, 4}},  {reopen, {4, 2, 0, 1, 5}},
                   {vacuum, {3, 1, 2, 1, 4}}};
    size_t chosen = 0;
    for (uint64_t roll = random_below(&self->random, 100); roll >= actions[chosen].percent[shape];)
        roll -= actions[chosen++].percent[shape];
    actions[chosen].action(self);
}

static bool goes_on(void)
{
    return !shared->finished && !shared->failed;
}

static void stay_connected(worker *self)
{
    reopen(self);
    do
        act(self);
    while (shape != REQUESTS && !shared->paused && goes_on());
    require(sqlite3_close(self->db) == SQLITE_OK, "close", "refused");
    self->db = NULL;
}

static void *work(void *argument)
{
    worker *self = argument;
    while (goes_on()) {
        shared->connected++;
        if (!shared->paused)
            stay_connected(self);
        shared->connected--;
        usleep((useconds_t)random_below(&self->random, 4000));
    }
    reopen(self);
    check_everything(self);
    sqlite3_close(self->db);
    return NULL;
}

static void install(void)
{
    require(sqlite3_bufpool_install() == SQLITE_OK && sqlite3_bufpool_has_pcache(), "install",
            sqlite3_bufpool_errmsg());
}

static void create_database(void)
{
    install();
    worker creator = {0};
    reopen(&creator);
    create_tables(creator.db);
    sqlite3_close(creator.db);
}

static void run_workers(worker *workers, int count, uint64_t process)
{
    for (int i = 0; i < count; i++) {
        workers[i].random = ~trial.seed << 16 | process << 8 | (uint64_t)i;
        require(pthread_create(&workers[i].thread, NULL, work, &workers[i]) == 0, "thread", "none");
    }
    for (int i = 0; i < count; i++)
        pthread_join(workers[i].thread, NULL);
}

/* Whatever the workers go on to choose, each process holds spilled pages once. */
static void hold_spills(void)
{
    worker self = {0};
    reopen(&self);
    execute(self.db, "PRAGMA cache_size = 5");
    int version = begin(&self, "BEGIN IMMEDIATE");
    churn(&self);
    check_query(&self, version, 1);
    execute(self.db, "COMMIT");
    require(read_integer(self.db, "SELECT writes_saved > 0 FROM bufpool_stats"), "bufpool_stats",
            "no spilled page was held");
    sqlite3_close(self.db);
}

static void run_pooled(uint64_t process)
{
    worker workers[THREADS] = {0};
    install();
    for (shared->connected++; shared->paused; shared->connected++) {
        shared->connected--;
        usleep(500);
    }
    hold_spills();
    shared->connected--;
    workers[1].maps = shape == MAPPED;
    run_workers(workers, shape == WRITERS ? 1 : shape == REQUESTS ? 2 : THREADS, process);
    sqlite3 *db;
    sqlite3_open(":memory:", &db);
    require(read_integer(db, "SELECT hits > 0 AND overflow_bytes = 0 FROM bufpool_stats"),
            "bufpool_stats", "the pool was not used, or is over its budget");
    require(read_integer(
                db, "SELECT count(*) FROM bufpool_pages WHERE pins > 0 AND kind = 'shared'") == 0,
            "bufpool_pages", "pins outlive their file");
    sqlite3_close(db);
}

static void pooled_process(void)
{
    run_pooled(1);
}

/* No thread here is on the unix VFS. Its close could drop a lock that another thread has just
 * taken, which is stock SQLite's own fault, and which bufpool prevents only among its handles. */
static void second_process(void)
{
    run_pooled(2);
}

static void third_process(void)
{
    run_pooled(3);
}

/* It works until it is killed. On segments it needs a pool of its own. */
static void stock_process(void)
{
    if (trial.segmented)
        install();
    worker self = {.random = ~trial.seed << 32 | (uint64_t)shared->checked};
    while (goes_on())
        stay_connected(&self);
}

/* This process never starts SQLite, so each child can choose its page cache. */
static pid_t start_process(void (*body)(void))
{
    pid_t child = fork();
    ck_assert_int_ge(child, 0);
    if (child == 0) {
        body();
        exit(0);
    }
    return child;
}

static void expect_end(pid_t child, int signal)
{
    int status;
    ck_assert_int_eq(waitpid(child, &status, 0), child);
    if (status != 0 && status != signal)
        shared->failed = true;
    ck_assert_msg(!shared->failed, "a process failed: see its message above");
}

/* Also notices a process that has crashed. */
static void nap(void)
{
    siginfo_t ended = {0};
    waitid(P_ALL, 0, &ended, WEXITED | WNOHANG | WNOWAIT);
    assert_quietly(!ended.si_pid && !shared->failed);
    usleep(500);
}

/* Stock SQLite allows it only while no connection is open. */
static void copy_files(const char *command, int version)
{
    shared->paused = true;
    while (shared->connected > 0)
        nap();
    ck_assert_int_eq(system(command), 0); /* NOLINT(cert-env33-c): a constant */
    shared->acknowledged = version;
    shared->paused = false;
}

static void run_stock_process_until(int version)
{
    pid_t stock = start_process(stock_process);
    while (shared->acknowledged < version)
        nap();
    usleep((useconds_t)(shared->checked % 16 * 200));
    kill(stock, SIGKILL);
    expect_end(stock, SIGKILL);
}

/* Of every 20 commits, the last few are undone by restoring a copy, and made again. */
static void kill_and_restore(void)
{
    const char *restore = trial.segmented ? "rm -r live && cp -a saved live"
                                          : "rm -f live/db-* && cp -p saved/* live";
    for (int version = 0; version < trial.last_version; version += 20) {
        int end = version + 20 < trial.last_version ? version + 20 : trial.last_version;
        for (int next = version + 4; next < end - 4; next += 4)
            run_stock_process_until(next);
        int saved = shared->acknowledged;
        copy_files("rm -rf saved && cp -a live saved", saved);
        run_stock_process_until(end);
        copy_files(restore, saved);
    }
    run_stock_process_until(trial.last_version);
}

static void prepare_trial(int number, int versions, const char *journal_mode)
{
    const char *seed = getenv("BUFPOOL_TEST_SEED");
    trial.seed = (seed ? strtoull(seed, NULL, 10) : 1) * 100 + (uint64_t)number;
    trial.last_version = getenv("BUFPOOL_TEST_LONG") ? LONG_RUN_VERSIONS : versions;
    trial.journal_mode = journal_mode;
    trial.segmented = number % 2;
    shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    ck_assert_ptr_ne(shared, MAP_FAILED);
    ck_assert(chdir(scratch_path("")) == 0 && mkdir("live", 0700) == 0);
    expect_end(start_process(compute_expected_results), 0);
    expect_end(start_process(create_database), 0);
}

static void finish_trial(const pid_t *processes)
{
    while (shared->acknowledged < trial.last_version)
        nap();
    shared->finished = true;
    for (; *processes; processes++)
        expect_end(*processes, 0);
    ck_assert_int_gt(shared->checked, trial.last_version);
}

START_TEST(every_result_equals_stock_sqlites)
{
    prepare_trial(_i, SHORT_RUN_VERSIONS, journal_modes[_i / 2]);
    finish_trial((pid_t[]){start_process(pooled_process), start_process(second_process),
                           trial.segmented ? 0 : start_process(stock_process), 0});
}
END_TEST

/* Every other one is on segments. Leases and restarts exist only in WAL mode. */
static const struct {
    int shape;
    const char *journal_mode;
} shape_trials[] = {{BURSTS, "wal"},   {BURSTS, "wal"},      {REQUESTS, "wal"},
                    {REQUESTS, "wal"}, {WRITERS, "wal"},     {WRITERS, "wal"},
                    {MAPPED, "wal"},   {REQUESTS, "delete"}, {MAPPED, "delete"}};

START_TEST(every_shape_survives_kills_and_restores)
{
    shape = shape_trials[_i].shape;
    prepare_trial(10 + _i, SHORT_RUN_VERSIONS * 2 / 5, shape_trials[_i].journal_mode);
    pid_t processes[4] = {start_process(pooled_process)};
    if (shape == WRITERS) {
        processes[1] = start_process(second_process);
        processes[2] = start_process(third_process);
    }
    kill_and_restore();
    finish_trial(processes);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, every_result_equals_stock_sqlites, 0, 2 * COUNT_OF(journal_modes));
    tcase_add_loop_test(tests, every_shape_survives_kills_and_restores, 0, COUNT_OF(shape_trials));
}
