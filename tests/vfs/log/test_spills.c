/* Rules W8 to W10. Stock SQLite runs each case first, on a file of its own. */
#define SQLITE_CORE /* SQLite is called before bufpool is installed */
#include "tests/durability/intercept.h"
#include "tests/support/pooled.h"
#include "vfs/database/handle.h"

#include <errno.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAGE 1024
#define SCHEMA                                                                                     \
    "PRAGMA cache_size = 10; CREATE TABLE t(id INTEGER PRIMARY KEY, key, body);"                   \
    "CREATE INDEX t_key ON t(key); CREATE TABLE plain(body);"
#define NUMBERS(count)                                                                             \
    "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < " #count ")"

/* The index gets some 200 pages, in random order. */
#define LOAD                                                                                       \
    NUMBERS(6000)                                                                                  \
    "INSERT INTO t(key, body) SELECT printf('%020d', i * i * 7919 % 100003), i FROM n;"
#define SHUFFLE "UPDATE t SET key = printf('%020d', (key + id) * 31 % 100003) WHERE id % 3 = 0;"
#define READ "SELECT key, id FROM t ORDER BY key; SELECT * FROM t; PRAGMA integrity_check;"

/* A test's number has these bits, and above them the number of its case. */
enum { WAL = 1, SEGMENTED = 2, OUR_PAGE_CACHE = 4, VARIANTS = 8 };
#define CASES(table) ((int)(sizeof(table) / sizeof *(table)))

static int variant;
static sqlite3 *db;
static uint64_t written;
static bool writes_fail;

static int note_call(const io_call *call)
{
    if (call->kind != IO_WRITE || path_ends_with(call->path, "-journal"))
        return 0;
    written += call->length;
    return writes_fail ? ENOSPC : 0;
}

/* Watching makes each call slow, so only the tests that need it do. */
static void watch(void)
{
    intercept_watch(scratch_path(""), note_call);
}

static sqlite3 *create(const char *name, const char *pragmas)
{
    sqlite3 *created = pooled_open(name);
    pooled_run(created, "PRAGMA page_size = 1024; PRAGMA synchronous = OFF");
    pooled_run(created, pragmas);
    pooled_run(created, variant & WAL ? "PRAGMA journal_mode = WAL;" SCHEMA : SCHEMA);
    pooled_run(created, "PRAGMA wal_autocheckpoint = 0");
    written = 0;
    return created;
}

static int hash_row(void *hash, int count, char **values, char **names)
{
    (void)names;
    for (int i = 0; i < count; i++)
        for (const char *byte = values[i]; byte && *byte; byte++)
            *(uint64_t *)hash = (*(uint64_t *)hash ^ (unsigned char)*byte) * 0x100000001b3;
    return 0;
}

static uint64_t rows_of(sqlite3 *connection, const char *sql)
{
    uint64_t hash = 1;
    ck_assert_msg(sqlite3_exec(connection, sql, hash_row, &hash, NULL) == SQLITE_OK, "%s",
                  sqlite3_errmsg(connection));
    return hash;
}

static uint64_t hash_of_pages(sqlite3 *connection)
{
    sqlite3_int64 size;
    unsigned char *pages = sqlite3_serialize(connection, "main", &size, 0);
    ck_assert_ptr_nonnull(pages);
    uint64_t hash = 1;
    for (sqlite3_int64 i = 0; i < size; i++)
        hash = (hash ^ pages[i]) * 0x100000001b3;
    sqlite3_free(pages);
    return hash;
}

static struct {
    uint64_t results, written, rows, pages;
} stock;

static const char *our_name(void)
{
    return variant & SEGMENTED ? "a.db?segment_size=64K" : "a.db";
}

/* Leaves `db` where stock SQLite was before it ran `sql`. */
static void start(int number, const char *size, const char *pragmas, const char *sql)
{
    variant = number % VARIANTS;
    db = create("stock.db", pragmas);
    stock.results = rows_of(db, sql);
    stock.written = written;
    stock.rows = rows_of(db, READ);
    stock.pages = hash_of_pages(db);
    pooled_close(db);
    if (variant & OUR_PAGE_CACHE)
        sqlite3_shutdown();
    pooled_start(size);
    ck_assert_int_eq(sqlite3_bufpool_has_pcache(), !!(variant & OUR_PAGE_CACHE));
    db = create(our_name(), pragmas);
}

static const spills *held(void)
{
    return &database_of(pooled_file(db))->logs.spills;
}

/* To the connection, and then in the file. */
static void assert_stocks_rows(void)
{
    ck_assert_uint_eq(rows_of(db, READ), stock.rows);
    pooled_close_cold(db);
    ck_assert_uint_eq(pooled_stats().pinned_frames, 0);
    db = pooled_open(variant & SEGMENTED ? "a.db" : "a.db?vfs=unix");
    ck_assert_uint_eq(rows_of(db, READ), stock.rows);
}

START_TEST(load_that_fits_writes_little_and_leaves_the_same_pages)
{
    watch();
    start(_i, "8M", "", LOAD);
    pooled_run(db, "BEGIN;" LOAD);
    uint64_t count = held()->count, pinned = pooled_stats().pinned_frames;
    ck_assert_uint_gt(count, 100);
    pooled_run(db, "COMMIT");
    ck_assert_uint_le(pooled_stats().pinned_frames, pinned - count);
    ck_assert_uint_lt(written, stock.written / 5);
    ck_assert_uint_gt(spills_saved_writes(), stock.written / PAGE / 2);
    assert_stocks_rows();
    ck_assert_uint_eq(hash_of_pages(db), stock.pages);
}
END_TEST

/* Of some 750 appended pages, only those that lead to the others are spilled twice. */
static const struct {
    const char *name, *setting;
    uint32_t most;
    const char *sql;
} unheld[] = {
    {"appending", "1", 12, NUMBERS(3000) "INSERT INTO plain SELECT zeroblob(200) FROM n;"},
    {"switched off", "0", 0, LOAD},
};

START_TEST(next_to_nothing_is_held)
{
    start(_i, "8M", "", unheld[_i / VARIANTS].sql);
    pooled_set("hold_spills", unheld[_i / VARIANTS].setting);
    pooled_run(db, "BEGIN");
    pooled_run(db, unheld[_i / VARIANTS].sql);
    ck_assert_msg(held()->count <= unheld[_i / VARIANTS].most, "%s: %u", unheld[_i / VARIANTS].name,
                  held()->count);
    pooled_run(db, "COMMIT");
    assert_stocks_rows();
}
END_TEST

static void assert_within(uint64_t size)
{
    uint64_t own_cache = variant & OUR_PAGE_CACHE ? 10 : 0;
    ck_assert_uint_gt(held()->count, 0);
    ck_assert_uint_le(held()->count + own_cache, size / 4 * 3 / PAGE);
    ck_assert_uint_eq(pooled_stats().overflow_bytes, 0);
}

static const char *const policies[] = {"auto", "lru", "clock"};

START_TEST(load_that_does_not_fit_stays_within_its_share)
{
    start(_i, "160K", "", LOAD);
    pooled_set("policy", policies[_i % CASES(policies)]);
    pooled_run(db, "BEGIN;" LOAD);
    assert_within(160 << 10);
    pooled_run(db, "COMMIT");
    ck_assert_uint_gt(spills_saved_writes(), 0);
    assert_stocks_rows();
}
END_TEST

/* These touch only a quarter of the index, and the rows stay as long as they were. */
#define STIR                                                                                       \
    "UPDATE t NOT INDEXED SET key = printf('%020d', key + 1 - key % 2 * 2) WHERE key + 0 > 75001;"

START_TEST(pages_that_become_hot_take_the_place_of_others)
{
    start(_i, "256K", "", LOAD LOAD STIR STIR STIR STIR);
    pooled_run(db, "BEGIN;" LOAD LOAD);
    bufpool_frame **frames = held()->frames;
    uint64_t before = 0, after = 0;
    for (uint32_t slot = 0; slot < held()->count; slot++)
        before += bufpool_frame_page(frames[slot]);
    pooled_run(db, STIR STIR STIR STIR);
    for (uint32_t slot = 0; slot < held()->count; slot++)
        after += bufpool_frame_page(held()->frames[slot]);
    ck_assert_uint_ne(before, after);
    pooled_run(db, "COMMIT");
    assert_stocks_rows();
}
END_TEST

/* No new page asks for room: all that are spilled are held already. */
START_TEST(held_pages_follow_a_pool_that_shrinks)
{
    start(_i, "8M", "", LOAD SHUFFLE STIR STIR STIR);
    pooled_run(db, "BEGIN;" LOAD SHUFFLE STIR STIR);
    ck_assert_uint_gt(held()->count, 200);
    pooled_set("size", "160K");
    pooled_run(db, STIR);
    assert_within(160 << 10);
    pooled_run(db, "COMMIT");
    assert_stocks_rows();
}
END_TEST

START_TEST(another_connection_keeps_its_hot_pages)
{
    start(_i, "256K", "", LOAD);
    pooled_create_scattered("hot.db", 12);
    sqlite3 *other = pooled_open("hot.db");
    const char *scan = "PRAGMA shrink_memory; SELECT sum(length(body)) FROM t";
    pooled_run(db, "BEGIN;" LOAD LOAD);
    for (int i = 0; i < 3; i++)
        pooled_run(other, scan);
    uint64_t misses = pooled_stats().misses;
    pooled_run(other, scan);
    ck_assert_uint_eq(pooled_stats().misses, misses);
    assert_within(256 << 10);
    pooled_close(other);
}
END_TEST

#define EXCLUSIVE "PRAGMA locking_mode = EXCLUSIVE;"
#define SHRINK "DELETE FROM t WHERE id > 500;"

static const struct {
    const char *name, *pragmas, *sql;
} scripts[] = {
    {"reads", "", "BEGIN;" LOAD READ SHUFFLE READ "COMMIT"},
    {"mapped reads", "PRAGMA mmap_size = 100000000", LOAD "BEGIN;" SHUFFLE READ "COMMIT"},
    {"rollback", "", LOAD "BEGIN;" SHUFFLE LOAD "ROLLBACK;" READ SHUFFLE},
    {"savepoints", "",
     "BEGIN;" LOAD "SAVEPOINT s;" SHUFFLE "ROLLBACK TO s;" READ STIR "SAVEPOINT u;" SHUFFLE
     "ROLLBACK TO u; COMMIT"},
    {"exclusive locking", EXCLUSIVE, LOAD "BEGIN;" SHUFFLE "ROLLBACK;" READ STIR SHUFFLE},
    {"small commit after a rollback", EXCLUSIVE,
     "BEGIN;" LOAD "ROLLBACK;" NUMBERS(2000) "INSERT INTO t SELECT i, i, i FROM n"},
    {"checkpoint after a rollback", EXCLUSIVE,
     LOAD "BEGIN;" SHUFFLE "ROLLBACK; PRAGMA wal_checkpoint(TRUNCATE);" STIR},
    {"auto_vacuum", "PRAGMA auto_vacuum = FULL", "BEGIN;" LOAD SHRINK "COMMIT; PRAGMA page_count"},
    {"journal in memory", "PRAGMA journal_mode = MEMORY", LOAD "BEGIN;" SHUFFLE "ROLLBACK"},
    {"larger pages", "", LOAD "PRAGMA page_size = 4096; VACUUM;" SHUFFLE},
    {"smaller pages", EXCLUSIVE, LOAD "PRAGMA page_size = 512; VACUUM;" SHUFFLE},
};

/* Each case runs with a journal and a WAL, and in one of them the pool must evict. The layout and
 * the page cache take turns. */
START_TEST(results_are_stocks)
{
    int number = _i / 2;
    start((_i & WAL) | (number + 3) % 4 * 2, (number + _i) % 2 == 0 ? "160K" : "8M",
          scripts[number].pragmas, scripts[number].sql);
    ck_assert_msg(rows_of(db, scripts[number].sql) == stock.results, "%s", scripts[number].name);
    assert_stocks_rows();
    ck_assert_uint_gt(spills_saved_writes(), 0);
}
END_TEST

START_TEST(blob_reads_see_held_pages)
{
    static char bytes[100 * PAGE], read[sizeof bytes];
    start(_i, "8M", "", "");
    pooled_run(db, "INSERT INTO plain VALUES (zeroblob(102400)); BEGIN");
    sqlite3_blob *blob;
    ck_assert_int_eq(sqlite3_blob_open(db, "main", "plain", "body", 1, 1, &blob), SQLITE_OK);
    for (int round = 1; round <= 4; round++) {
        memset(bytes, round, sizeof bytes);
        ck_assert_int_eq(sqlite3_blob_write(blob, bytes, sizeof bytes, 0), SQLITE_OK);
        ck_assert_int_eq(sqlite3_blob_read(blob, read, sizeof read, 0), SQLITE_OK);
        ck_assert(memcmp(read, bytes, sizeof bytes) == 0);
    }
    ck_assert_uint_gt(held()->count, 50);
    sqlite3_blob_close(blob);
}
END_TEST

/* The backup overwrites a database whose pages are smaller or larger than its own. */
START_TEST(backup_with_another_page_size_replaces_everything)
{
    start(_i * 2, "8M", "", LOAD);
    pooled_run(db, LOAD SHUFFLE);
    sqlite3 *source =
        create("source.db?vfs=unix", _i % 3 ? "PRAGMA page_size = 512" : "PRAGMA page_size = 4096");
    pooled_run(source, LOAD);
    sqlite3_backup *backup = sqlite3_backup_init(db, "main", source, "main");
    ck_assert_int_eq(sqlite3_backup_step(backup, 100000), SQLITE_DONE);
    ck_assert_int_eq(sqlite3_backup_finish(backup), SQLITE_OK);
    pooled_close(source);
    assert_stocks_rows();
}
END_TEST

/* No unlock tells of a rollback in exclusive locking mode. The frames become another writer's. */
START_TEST(pages_of_a_rollback_do_not_hide_the_next_writers)
{
    start(WAL | (_i & 1 ? OUR_PAGE_CACHE : 0), "8M", "", LOAD STIR);
    pooled_run(db, _i & 2 ? LOAD EXCLUSIVE : LOAD);
    pooled_run(db, "BEGIN;" SHUFFLE "ROLLBACK; PRAGMA locking_mode = NORMAL; BEGIN IMMEDIATE; END");
    sqlite3 *other = pooled_open("a.db?vfs=unix");
    pooled_run(other, STIR);
    pooled_close(other);
    assert_stocks_rows();
}
END_TEST

/* With a journal, the first spill shuts readers out. With a WAL, nothing does. */
START_TEST(locks_come_when_stocks_do)
{
    start(_i, "8M", "", "");
    sqlite3 *other = pooled_open(our_name());
    pooled_run(db, "BEGIN; INSERT INTO t VALUES (0, 0, 0)");
    ck_assert_uint_eq(rows_of(other, READ), stock.rows);
    pooled_run(db, LOAD);
    if (variant & WAL)
        ck_assert_uint_eq(rows_of(other, READ), stock.rows);
    else
        ck_assert_int_eq(sqlite3_exec(other, READ, NULL, NULL, NULL), SQLITE_BUSY);
    pooled_close(other);
}
END_TEST

static const struct {
    const char *name, *size, *sql;
} failures[] = {{"at an eviction", "160K", STIR}, {"at the commit", "8M", "COMMIT"}};

START_TEST(failed_write_reaches_the_caller_and_loses_nothing)
{
    int number = _i / VARIANTS;
    start(_i, "8M", "", LOAD STIR);
    pooled_run(db, LOAD "BEGIN;" SHUFFLE STIR STIR);
    pooled_set("size", failures[number].size);
    watch();
    writes_fail = true;
    int result = sqlite3_exec(db, failures[number].sql, NULL, NULL, NULL);
    intercept_watch(NULL, NULL);
    ck_assert_msg(result == SQLITE_FULL, "%s: %s", failures[number].name, sqlite3_errstr(result));
    if (!sqlite3_get_autocommit(db))
        pooled_run(db, "ROLLBACK");
    pooled_run(db, STIR);
    assert_stocks_rows();
}
END_TEST

START_TEST(forked_child_writes_nothing_that_is_held)
{
    start(_i, "8M", "", LOAD);
    pooled_run(db, "BEGIN;" LOAD);
    pid_t child = fork();
    if (child == 0) {
        watch();
        written = 0;
        sqlite3_file *file = pooled_file(db);
        file->pMethods->xFileControl(file, SQLITE_FCNTL_SYNC, NULL);
        _exit(written != 0);
    }
    int status;
    ck_assert_int_eq(waitpid(child, &status, 0), child);
    ck_assert_int_eq(status, 0);
    pooled_run(db, "COMMIT");
    assert_stocks_rows();
}
END_TEST

/* The rest call the file's methods, as a shim above may. Pages 2 to 60 are held, and full of 3. */
static sqlite3_file *file;

static int write_filled(int byte, int length, sqlite3_int64 offset)
{
    char bytes[PAGE];
    memset(bytes, byte, sizeof bytes);
    return file->pMethods->xWrite(file, bytes, length, offset);
}

static void hold_by_hand(void)
{
    start(0, "8M", "", "");
    pooled_run(db, "BEGIN EXCLUSIVE");
    file = pooled_file(db);
    for (int round = 1; round <= 3; round++)
        for (sqlite3_int64 page = 1; page < 60; page++)
            ck_assert_int_eq(write_filled(round, PAGE, page * PAGE), SQLITE_OK);
    ck_assert_uint_eq(held()->count, 59);
}

START_TEST(read_across_pages_sees_the_held_ones)
{
    hold_by_hand();
    char bytes[2];
    ck_assert_int_eq(file->pMethods->xRead(file, bytes, 2, PAGE - 1), SQLITE_OK);
    ck_assert_int_eq(bytes[1], 3);
}
END_TEST

START_TEST(write_of_part_of_a_page_comes_after_the_held_one)
{
    hold_by_hand();
    ck_assert_int_eq(write_filled(4, 1, 5L * PAGE), SQLITE_OK);
    ck_assert_int_eq(pooled_byte(db, 5L * PAGE), 4);
    ck_assert_int_eq(pooled_byte(db, 5L * PAGE + 1), 3);
}
END_TEST

START_TEST(truncation_keeps_what_is_before_it_and_nothing_else)
{
    hold_by_hand();
    sqlite3_int64 end = 50L * PAGE + _i, size;
    ck_assert_int_eq(file->pMethods->xTruncate(file, end), SQLITE_OK);
    ck_assert_int_eq(pooled_byte(db, end - 1), 3);
    ck_assert_int_eq(pooled_byte(db, 55L * PAGE), -SQLITE_IOERR_SHORT_READ);
    ck_assert_int_eq(write_filled(4, PAGE, 55L * PAGE), SQLITE_OK);
    ck_assert_int_eq(file->pMethods->xFileSize(file, &size), SQLITE_OK);
    ck_assert_int_eq(size, 56L * PAGE);
}
END_TEST

START_TEST(first_page_is_never_held)
{
    hold_by_hand();
    char first[PAGE];
    ck_assert_int_eq(file->pMethods->xRead(file, first, PAGE, 0), SQLITE_OK);
    for (int round = 0; round < 2; round++)
        ck_assert_int_eq(file->pMethods->xWrite(file, first, PAGE, 0), SQLITE_OK);
    ck_assert(!spills_have(held(), 0));
}
END_TEST

START_TEST(page_that_could_not_be_written_stays)
{
    hold_by_hand();
    watch();
    writes_fail = true;
    ck_assert_int_eq(file->pMethods->xFileControl(file, SQLITE_FCNTL_SYNC, NULL), SQLITE_FULL);
    ck_assert_uint_eq(held()->count, 59);
}
END_TEST

START_TEST(failed_eviction_fails_the_write_and_keeps_the_page)
{
    hold_by_hand();
    for (int round = 0; round < 2; round++)
        for (sqlite3_int64 page = 60; page < 120; page++)
            ck_assert_int_eq(write_filled(3, PAGE, page * PAGE), SQLITE_OK);
    pooled_set("size", "128K");
    watch();
    writes_fail = true;
    ck_assert_int_eq(write_filled(3, PAGE, PAGE), SQLITE_FULL);
    ck_assert_uint_eq(held()->count, 119);
}
END_TEST

static void finish(void)
{
    writes_fail = false;
    pooled_close(db);
    intercept_watch(NULL, NULL);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, finish);
    tcase_add_loop_test(tests, load_that_fits_writes_little_and_leaves_the_same_pages, 0, VARIANTS);
    tcase_add_loop_test(tests, next_to_nothing_is_held, 0, CASES(unheld) * VARIANTS);
    tcase_add_loop_test(tests, load_that_does_not_fit_stays_within_its_share, 0, VARIANTS);
    tcase_add_loop_test(tests, pages_that_become_hot_take_the_place_of_others, 0, 2);
    tcase_add_loop_test(tests, held_pages_follow_a_pool_that_shrinks, 0, VARIANTS);
    tcase_add_loop_test(tests, another_connection_keeps_its_hot_pages, 3, 5);
    tcase_add_loop_test(tests, results_are_stocks, 0, CASES(scripts) * 2);
    tcase_add_loop_test(tests, blob_reads_see_held_pages, 0, VARIANTS);
    tcase_add_loop_test(tests, backup_with_another_page_size_replaces_everything, 0, 4);
    tcase_add_loop_test(tests, pages_of_a_rollback_do_not_hide_the_next_writers, 0, 4);
    tcase_add_loop_test(tests, locks_come_when_stocks_do, 0, VARIANTS);
    tcase_add_loop_test(tests, failed_write_reaches_the_caller_and_loses_nothing, 0,
                        CASES(failures) * VARIANTS);
    tcase_add_loop_test(tests, forked_child_writes_nothing_that_is_held, 0, 4);
    tcase_add_test(tests, read_across_pages_sees_the_held_ones);
    tcase_add_test(tests, write_of_part_of_a_page_comes_after_the_held_one);
    tcase_add_loop_test(tests, truncation_keeps_what_is_before_it_and_nothing_else, 0, 2);
    tcase_add_test(tests, failed_eviction_fails_the_write_and_keeps_the_page);
    tcase_add_test(tests, first_page_is_never_held);
    tcase_add_test(tests, page_that_could_not_be_written_stays);
}
