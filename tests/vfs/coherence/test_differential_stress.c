/* Threads in several processes, some on stock SQLite, work on one database at random.
 *
 * The database counts its commits, and commit N makes the changes that the seed and N dictate. So
 * whatever the interleaving, its content at each version is known from a plain run on stock SQLite.
 */
#include "bufpool/bufpool_policy.h"
#include "tests/support/suite.h"
#include "vfs/sqlite3_bufpool.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef __SANITIZE_THREAD__
#define SHORT_RUN_VERSIONS 25
#else
#define SHORT_RUN_VERSIONS 100
#endif
#define LONG_RUN_VERSIONS 3000
#define ROWS 1500
#define QUERIES 4
#define THREADS 3
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

static const char *const journal_modes[] = {"wal", "delete", "truncate", "persist", "memory"};

/* In memory that all the processes share. */
static struct {
    uint64_t expected[LONG_RUN_VERSIONS + 1][QUERIES];
    atomic_int acknowledged; /* no transaction that starts now may see an older version */
    atomic_int checked;
    atomic_bool failed;
} * shared;

static struct {
    uint64_t seed;
    int last_version;
    const char *path;
    const char *journal_mode;
    bool segmented;
} trial;

typedef struct worker {
    pthread_t thread;
    uint64_t random;
    const char *vfs;
    sqlite3 *db;
} worker;

/* Check cannot report from these processes, so their exit status does. */
static void require(bool condition, const char *what, const char *detail)
{
    if (condition)
        return;
    fprintf(stderr, "seed %" PRIu64 ", %s, %s: %s: %s\n", trial.seed, trial.journal_mode,
            trial.segmented ? "segmented" : "plain", what, detail);
    shared->failed = true;
    _exit(1);
}

static int hash_row(void *state, int count, char **values, char **names)
{
    (void)names;
    uint64_t hash = *(uint64_t *)state;
    for (int i = 0; i < count; i++)
        for (const char *byte = values[i]; byte == values[i] || byte[-1]; byte++)
            hash = (hash ^ (unsigned char)*byte) * UINT64_C(0x100000001b3);
    *(uint64_t *)state = hash;
    return 0;
}

static uint64_t execute(sqlite3 *db, const char *sql)
{
    uint64_t hash = 1;
    int code = sqlite3_exec(db, sql, hash_row, &hash, NULL);
    require(code == SQLITE_OK, sql, sqlite3_errmsg(db));
    return hash;
}

/* For statements that SQLite may refuse at once while others hold locks. */
static bool try_to_execute(sqlite3 *db, const char *sql)
{
    int code = sqlite3_exec(db, sql, NULL, NULL, NULL);
    require(code == SQLITE_OK || code == SQLITE_BUSY, sql, sqlite3_errmsg(db));
    return code == SQLITE_OK;
}

static int read_integer(sqlite3 *db, const char *sql)
{
    sqlite3_stmt *statement = NULL;
    sqlite3_prepare_v2(db, sql, -1, &statement, NULL);
    require(statement && sqlite3_step(statement) == SQLITE_ROW, sql, sqlite3_errmsg(db));
    int value = sqlite3_column_int(statement, 0);
    sqlite3_finalize(statement);
    return value;
}

static void change_rows(sqlite3 *db, uint64_t *random)
{
    static const int spans[] = {0, 3, 40, 400};
    static const int lengths[] = {5, 100, 250, 100, 250, 6000};
    static const char *const changes[] = {
        "UPDATE t SET key = (key + value) % 10007 FROM plan WHERE id BETWEEN low AND high",
        "UPDATE t SET body = printf('%05d', value) || substr(body, 6) FROM plan "
        "WHERE id BETWEEN low AND high",
        "DELETE FROM t WHERE id IN (SELECT id FROM ids)",
        "REPLACE INTO t SELECT id, id * value % 10007, value || printf('%.*c', size, 'r') "
        "FROM ids, plan"};
    int low = (int)random_below(random, ROWS);
    int length = lengths[random_below(random, COUNT_OF(lengths))];
    int high = low + spans[random_below(random, length > 1000 ? 2 : COUNT_OF(spans))];
    int value = (int)random_below(random, 10007);
    char sql[512];
    snprintf(sql, sizeof sql,
             "WITH plan(low, high, value, size) AS (VALUES (%d, %d, %d, %d)), ids(id) AS "
             "(SELECT low FROM plan UNION ALL SELECT id + 1 FROM ids, plan WHERE id < high) %s",
             low, high, value, length, changes[random_below(random, COUNT_OF(changes))]);
    execute(db, sql);
}

static void advance_to(sqlite3 *db, int version)
{
    uint64_t random = trial.seed << 32 | (uint64_t)version;
    for (uint64_t left = 1 + random_below(&random, 3); left > 0; left--)
        change_rows(db, &random);
    execute(db, "UPDATE version SET number = number + 1");
}

static const char *const queries[QUERIES] = {
    "SELECT id, key, length(body), substr(body, 1, 8), substr(body, -8) FROM t",
    "SELECT key, id FROM t ORDER BY key, id",
    "SELECT body FROM t, version WHERE key BETWEEN number * 97 % 9000 AND number * 97 % 9000 + 400 "
    "ORDER BY key, id",
    "SELECT * FROM t, version WHERE id % 100 = number % 100 ORDER BY id DESC"};

static void create_tables(sqlite3 *db)
{
    execute(db, "CREATE TABLE version(number); INSERT INTO version VALUES (0);"
                "CREATE TABLE t(id INTEGER PRIMARY KEY, key, body); CREATE INDEX t_key ON t(key);"
                "WITH ids(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < 1500)"
                "INSERT INTO t SELECT id, id * 7919 % 10007, printf('%.200c', 'a') FROM ids");
}

static void compute_expected_results(void)
{
    sqlite3 *db;
    sqlite3_open(":memory:", &db);
    create_tables(db);
    for (int version = 0; version <= trial.last_version; version++) {
        for (int query = 0; query < QUERIES; query++)
            shared->expected[version][query] = execute(db, queries[query]);
        advance_to(db, version + 1);
    }
    sqlite3_close(db);
}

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
    char *text =
        sqlite3_mprintf("file:%s%s", trial.path, trial.segmented ? "?segment_size=64K" : "");
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI;
    require(sqlite3_open_v2(text, &self->db, flags, self->vfs) == SQLITE_OK, "open", text);
    sqlite3_free(text);
    sqlite3_busy_handler(self->db, wait_briefly, NULL);
    text = sqlite3_mprintf("PRAGMA journal_mode = %s; PRAGMA synchronous = OFF;"
                           "PRAGMA cache_size = %d; PRAGMA wal_autocheckpoint = 150",
                           trial.journal_mode, cache_sizes[random_below(&self->random, 3)]);
    execute(self->db, text);
    sqlite3_free(text);
}

static int begin(worker *self, const char *sql)
{
    int oldest = shared->acknowledged;
    execute(self->db, sql);
    int version = read_integer(self->db, "SELECT number FROM version");
    require(version >= oldest, "a commit is not seen", sql);
    require(version <= trial.last_version, "the version is unknown", sql);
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

static void write_rows(worker *self)
{
    int version = begin(self, "BEGIN IMMEDIATE");
    if (version == trial.last_version || random_below(&self->random, 5) == 0) {
        change_rows(self->db, &self->random);
        execute(self->db, "ROLLBACK");
        return;
    }
    if (random_below(&self->random, 3) == 0) {
        execute(self->db, "SAVEPOINT undone");
        change_rows(self->db, &self->random);
        execute(self->db, "ROLLBACK TO undone");
    }
    advance_to(self->db, ++version);
    check_query(self, version, random_below(&self->random, QUERIES));
    execute(self->db, "COMMIT");
    for (int seen = shared->acknowledged; seen < version;)
        if (atomic_compare_exchange_weak(&shared->acknowledged, &seen, version))
            break;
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
    if (sqlite3_vfs_find("bufpool"))
        require(sqlite3_bufpool_config(change[0], change[1]) == SQLITE_OK, change[0],
                sqlite3_bufpool_errmsg());
}

static void check_everything(worker *self)
{
    int version = begin(self, "BEGIN");
    for (int query = 0; query < QUERIES; query++)
        check_query(self, version, (uint64_t)query);
    require(read_integer(self->db, "SELECT integrity_check = 'ok' FROM pragma_integrity_check"),
            "integrity_check", "not ok");
    execute(self->db, "COMMIT");
}

static void *work(void *argument)
{
    static const struct {
        void (*action)(worker *);
        uint64_t percent;
    } actions[] = {{read_rows, 48},     {write_rows, 25}, {checkpoint, 12},
                   {change_setting, 8}, {reopen, 4},      {vacuum, 3}};
    worker *self = argument;
    reopen(self);
    while (shared->acknowledged < trial.last_version && !shared->failed) {
        size_t chosen = 0;
        for (uint64_t roll = random_below(&self->random, 100); roll >= actions[chosen].percent;)
            roll -= actions[chosen++].percent;
        actions[chosen].action(self);
    }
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

static void run_pooled(worker workers[THREADS], uint64_t process)
{
    install();
    run_workers(workers, THREADS, process);
    sqlite3 *db;
    sqlite3_open(":memory:", &db);
    require(read_integer(db, "SELECT hits > 0 AND overflow_bytes = 0 FROM bufpool_stats"),
            "bufpool_stats", "the pool was not used, or is over its budget");
    require(read_integer(db, "SELECT count(*) FROM bufpool_pages WHERE kind = 'shared'") == 0,
            "bufpool_pages", "pages outlive their file");
    sqlite3_close(db);
}

static void pooled_process(void)
{
    run_pooled((worker[THREADS]){0}, 1);
}

/* Stock SQLite cannot open the segmented layout. */
static void mixed_process(void)
{
    run_pooled((worker[THREADS]){{.vfs = trial.segmented ? NULL : "unix"}}, 2);
}

static void stock_process(void)
{
    if (!trial.segmented)
        run_workers(&(worker){0}, 1, 3);
}

/* This process never starts SQLite, so each child can choose its page cache. */
static void run_processes(void (*const *bodies)(void))
{
    int started = 0;
    for (; bodies[started]; started++) {
        pid_t child = fork();
        ck_assert_int_ge(child, 0);
        if (child == 0) {
            bodies[started]();
            exit(0);
        }
    }
    for (int status; started > 0; started--) {
        ck_assert_int_gt(wait(&status), 0);
        if (status != 0)
            shared->failed = true;
    }
    ck_assert_msg(!shared->failed, "a process failed: see its message above");
}

START_TEST(every_result_equals_stock_sqlites)
{
    const char *seed = getenv("BUFPOOL_TEST_SEED");
    trial.seed = (seed ? strtoull(seed, NULL, 10) : 1) * 100 + (uint64_t)_i;
    trial.last_version = getenv("BUFPOOL_TEST_LONG") ? LONG_RUN_VERSIONS : SHORT_RUN_VERSIONS;
    trial.path = scratch_path("test.db");
    trial.journal_mode = journal_modes[_i / 2];
    trial.segmented = _i % 2;
    shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    ck_assert_ptr_ne(shared, MAP_FAILED);

    run_processes((void (*[])(void)){compute_expected_results, create_database, NULL});
    run_processes((void (*[])(void)){pooled_process, mixed_process, stock_process, NULL});
    ck_assert_int_eq(shared->acknowledged, trial.last_version);
    ck_assert_int_gt(shared->checked, trial.last_version);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, every_result_equals_stock_sqlites, 0, 2 * COUNT_OF(journal_modes));
}
