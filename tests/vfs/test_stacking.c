/* bufpool over other VFSes, and under them. */
#include "tests/support/pooled.h"
#include "tests/support/shim_vfs.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define ROWS 400
#define TABLE_PAGES (ROWS / 5)

static const char *const journal_modes[] = {"PRAGMA journal_mode=DELETE",
                                            "PRAGMA journal_mode=WAL"};

static bool text_has(sqlite3 *db, const char *query, const char *part)
{
    char *sql = sqlite3_mprintf("SELECT instr((%s), %Q) > 0", query, part);
    bool found = pooled_number(db, sql);
    sqlite3_free(sql);
    return found;
}

/* It spills after a few pages. */
static sqlite3 *connect_to(const char *name)
{
    sqlite3 *db = pooled_open(name);
    pooled_run(db, "PRAGMA cache_size=5; PRAGMA synchronous=OFF");
    return db;
}

static sqlite3 *connect_through(const char *vfs)
{
    char name[64];
    snprintf(name, sizeof name, "a.db?vfs=%s", vfs);
    return connect_to(name);
}

static sqlite3 *create(const char *name, const char *pragmas)
{
    sqlite3 *db = connect_to(name);
    char *sql = sqlite3_mprintf(
        "%s; CREATE TABLE t(id INTEGER PRIMARY KEY, version, body);"
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d)"
        " INSERT INTO t SELECT i, 1, printf('%%-780d', i) FROM n; PRAGMA wal_checkpoint",
        pragmas, ROWS);
    pooled_run(db, sql);
    sqlite3_free(sql);
    return db;
}

static void advance(sqlite3 *db)
{
    pooled_run(db, "UPDATE t SET version = version + 1");
}

static void expect_version(sqlite3 *db, int version)
{
    ck_assert_int_eq(pooled_number(db, "SELECT sum(version) FROM t"), (int64_t)version * ROWS);
    ck_assert(text_has(db, "SELECT * FROM pragma_integrity_check", "ok"));
}

static void expect_pooled(sqlite3 *db)
{
    ck_assert_int_eq(pooled_number(db, "SELECT min(pooled) FROM bufpool_files"), 1);
    /* Without its private pages, the connection has to ask the VFS. */
    for (int scan = 0; scan < 2; scan++) {
        ck_assert_int_eq(sqlite3_db_release_memory(db), SQLITE_OK);
        pooled_run(db, "SELECT bufpool_reset(); SELECT sum(version) FROM t");
    }
    ck_assert_int_ge(pooled_number(db, "SELECT hits FROM bufpool_stats"), TABLE_PAGES / 2);
    ck_assert_int_eq(pooled_number(db, "SELECT pages_read FROM bufpool_stats"), 0);
    ck_assert_int_ge(pooled_number(db, "SELECT resident_pages FROM bufpool_files"), TABLE_PAGES);
}

static void expect_bypassed(sqlite3 *db, const char *reason)
{
    ck_assert_int_eq(pooled_number(db, "SELECT max(pooled + resident_pages) FROM bufpool_files"),
                     0);
    ck_assert(text_has(db, "SELECT note FROM bufpool_files", reason));
}

/* Takes turns at writing with a connection that is on the parent itself. */
static void expect_coherence(sqlite3 *db, const char *parent)
{
    sqlite3 *direct = connect_through(parent);
    for (int version = 2; version < 8; version++) {
        sqlite3 *writer = version % 2 ? db : direct;
        advance(writer);
        if (version % 3)
            pooled_run(writer, "PRAGMA wal_checkpoint(TRUNCATE)");
        expect_version(db, version);
        expect_version(direct, version);
    }
    pooled_close(direct);
}

static shim_vfs *start_over_shim(shim_options options)
{
    pooled_start("4M");
    shim_vfs *shim = shim_register("shim", "unix", options);
    pooled_set("parent", "shim");
    return shim;
}

static void expect_refused_parent(const char *name, const char *reason)
{
    ck_assert_int_eq(sqlite3_bufpool_config("parent", name), SQLITE_ERROR);
    ck_assert_msg(strstr(sqlite3_bufpool_errmsg(), reason), "%s", sqlite3_bufpool_errmsg());
    sqlite3 *db = create("a.db", "");
    ck_assert(text_has(db, "SELECT bufpool_config('parent')", "unix"));
    expect_pooled(db);
    pooled_close(db);
}

/* The shell's exit status. */
static int read_in_another_process(void)
{
    const char *path = scratch_path("a.db");
    pid_t child = fork();
    if (child == 0) {
        if (freopen("/dev/null", "w", stderr))
            execlp("sqlite3", "sqlite3", path, "SELECT 1 FROM t WHERE 0", NULL);
        _exit(127);
    }
    int status;
    ck_assert_int_eq(waitpid(child, &status, 0), child);
    return WEXITSTATUS(status);
}

START_TEST(unix_excl_is_pooled_and_keeps_other_processes_out)
{
    setenv("BUFPOOL_PARENT", "unix-excl", 1);
    pooled_start("4M");
    sqlite3 *db = create("a.db", journal_modes[_i]);
    expect_coherence(db, "unix-excl");
    expect_pooled(db);
    ck_assert_int_ne(access(scratch_path("a.db-shm"), F_OK), 0);
    ck_assert_int_eq(read_in_another_process(), SQLITE_BUSY);
    pooled_close(db);
    ck_assert_int_eq(read_in_another_process(), 0);
}
END_TEST

START_TEST(unix_dotfile_is_pooled)
{
    pooled_start("4M");
    pooled_set("parent", "unix-dotfile");
    sqlite3 *db = create("a.db", "");
    expect_coherence(db, "unix-dotfile");
    expect_pooled(db);
    pooled_close(db);
}
END_TEST

START_TEST(slow_parent_is_asked_once_for_each_page)
{
    shim_vfs *shim = start_over_shim((shim_options){.read_microseconds = 1000});
    pooled_close_cold(create("a.db", journal_modes[_i]));
    sqlite3 *readers[4];
    shim->reads = 0;
    for (int i = 0; i < 4; i++) {
        readers[i] = connect_to("a.db");
        ck_assert_int_eq(pooled_number(readers[i], "SELECT sum(version) FROM t"), ROWS);
        pooled_run(readers[0], "UPDATE t SET body = body || 'x' WHERE id = 1");
    }
    ck_assert_uint_ge(shim->reads, TABLE_PAGES);
    ck_assert_uint_lt(shim->reads, TABLE_PAGES * 3 / 2);
    expect_pooled(readers[0]);
    for (int i = 0; i < 4; i++)
        pooled_close(readers[i]);
}
END_TEST

START_TEST(parent_gets_single_pages_on_the_callers_thread)
{
    shim_vfs *shim = start_over_shim((shim_options){.read_microseconds = 100});
    pooled_set("size", "128K");
    pooled_set("read_ahead", "always");
    sqlite3 *db = create("a.db", journal_modes[_i]);
    expect_coherence(db, "shim");
    ck_assert_int_gt(pooled_number(db, "SELECT evictions FROM bufpool_stats"), 0);
    pooled_close(db);
    ck_assert_uint_eq(shim->longest_write, 4096);
    ck_assert_uint_eq(shim->calls_from_other_threads, 0);
}
END_TEST

START_TEST(prewarm_reads_through_the_parent)
{
    shim_vfs *shim = start_over_shim((shim_options){.scrambles = true});
    pooled_close_cold(create("a.db", journal_modes[_i]));
    sqlite3 *db = connect_to("a.db");
    pooled_run(db, "SELECT bufpool_prewarm()");
    shim->reads = 0;
    ck_assert_int_eq(pooled_number(db, "SELECT sum(version) FROM t"), ROWS);
    ck_assert_uint_lt(shim->reads, TABLE_PAGES / 4);
    expect_version(db, 1);
    pooled_close(db);
}
END_TEST

START_TEST(parent_without_shared_memory_declines_wal_and_is_pooled)
{
    start_over_shim((shim_options){.no_shared_memory = true});
    sqlite3 *db = create("a.db", "PRAGMA journal_mode=WAL");
    ck_assert(text_has(db, "SELECT * FROM pragma_journal_mode", "delete"));
    expect_coherence(db, "shim");
    expect_pooled(db);
    pooled_close(db);
}
END_TEST

START_TEST(parent_without_shared_memory_has_wal_under_an_exclusive_lock)
{
    start_over_shim((shim_options){.no_shared_memory = true});
    sqlite3 *db = create("a.db", "PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode=WAL");
    ck_assert(text_has(db, "SELECT * FROM pragma_journal_mode", "wal"));
    for (int version = 2; version < 6; version++) {
        advance(db);
        expect_version(db, version);
        pooled_run(db, "PRAGMA wal_checkpoint");
        expect_version(db, version);
    }
    pooled_run(db, "PRAGMA wal_checkpoint(TRUNCATE)");
    expect_pooled(db);
    pooled_close(db);

    /* As on the parent itself, a WAL database is out of reach without that lock. */
    db = pooled_open("a.db");
    ck_assert_int_eq(sqlite3_exec(db, "SELECT * FROM t", NULL, NULL, NULL), SQLITE_CANTOPEN);
    pooled_close(db);
    db = connect_through("unix");
    expect_version(db, 5);
    pooled_close(db);
}
END_TEST

START_TEST(parent_without_a_local_file_is_bypassed)
{
    const char *elsewhere = sqlite3_create_filename(scratch_path("elsewhere"), "", "", 0, NULL);
    pooled_set("size", "4M");
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_OK);
    shim_register("shim", "unix", (shim_options){.real_name = elsewhere});
    pooled_set("parent", "shim");
    /* Journals take their permissions from the file that they are named after. */
    sqlite3 *db = create("a.db", "PRAGMA journal_mode=MEMORY");
    sqlite3 *direct = connect_through("shim");
    pooled_run(direct, "PRAGMA journal_mode=MEMORY");
    expect_version(db, 1);
    advance(direct);
    expect_version(db, 2);
    expect_bypassed(db, "no local file");
    pooled_close(direct);
    pooled_close(db);
    sqlite3_free_filename((char *)elsewhere);
}
END_TEST

START_TEST(memdb_is_bypassed)
{
    pooled_start("4M");
    pooled_set("parent", "memdb");
    sqlite3 *db = create("a.db", "");
    expect_coherence(db, "memdb");
    pooled_run(db, "VACUUM");
    expect_bypassed(db, "no local file");
    pooled_close(db);
}
END_TEST

/* A parent may keep its databases apart from local files that have the same names. */
START_TEST(local_file_of_the_same_name_does_not_mislead)
{
    pooled_start("4M");
    sqlite3 *local = create("a.db", "");
    advance(local);
    expect_version(local, 2);
    pooled_set("parent", "memdb");
    sqlite3 *db = create("a.db", "");
    expect_coherence(db, "memdb");
    expect_version(local, 2);
    pooled_close(db);
    pooled_close(local);
}
END_TEST

START_TEST(local_folder_of_the_same_name_is_not_taken_for_segments)
{
    pooled_start("4M");
    ck_assert_int_eq(mkdir(scratch_path("a.db"), 0700), 0);
    pooled_set("parent", "memdb");
    sqlite3 *db = create("a.db", "");
    expect_coherence(db, "memdb");
    pooled_close(db);
}
END_TEST

START_TEST(parent_without_locks_is_bypassed)
{
    pooled_start("4M");
    pooled_set("parent", "unix-none");
    sqlite3 *db = create("a.db", "");
    expect_coherence(db, "unix-none");
    expect_bypassed(db, "takes no locks");
    pooled_close(db);
}
END_TEST

START_TEST(scrambling_parent_is_pooled_and_sees_every_byte)
{
    start_over_shim((shim_options){.scrambles = true});
    pooled_set("read_ahead", "always");
    sqlite3 *db = create("a.db", journal_modes[_i]);
    expect_coherence(db, "shim");
    expect_pooled(db);

    /* The same file, with its pages in the pool, means nothing without that parent. */
    pooled_set("parent", "unix");
    sqlite3 *plain = pooled_open("a.db");
    ck_assert_int_ne(sqlite3_exec(plain, "SELECT * FROM t", NULL, NULL, NULL), SQLITE_OK);
    pooled_close(plain);
    pooled_close(db);
}
END_TEST

START_TEST(open_database_keeps_its_parent)
{
    start_over_shim((shim_options){.scrambles = true});
    sqlite3 *db = create("a.db", journal_modes[_i]);
    pooled_set("parent", "");
    ck_assert(text_has(db, "SELECT bufpool_config('parent')", "unix"));
    pooled_run(db, "BEGIN; UPDATE t SET version = 0; ROLLBACK");
    expect_coherence(db, "shim");
    pooled_close(db);
}
END_TEST

/* Segments are read and written directly, so the parent would protect only part of the data. */
START_TEST(segmented_database_is_refused_over_another_parent)
{
    start_over_shim((shim_options){.scrambles = true});
    char *uri = sqlite3_mprintf("file:%s?segment_size=1M", scratch_path("a.db"));
    sqlite3 *db;
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI;
    ck_assert_int_eq(sqlite3_open_v2(uri, &db, flags, NULL), SQLITE_CANTOPEN);
    ck_assert_int_ne(access(scratch_path("a.db"), F_OK), 0);
    pooled_close(db);
    sqlite3_free(uri);
}
END_TEST

START_TEST(shim_above_bufpool_is_pooled)
{
    pooled_start("4M");
    shim_register("above", "bufpool", (shim_options){0});
    sqlite3 *db = create("a.db?vfs=above", journal_modes[_i]);
    expect_coherence(db, "unix");
    expect_pooled(db);
    sqlite3 *beside = connect_to("a.db");
    advance(db);
    expect_version(beside, 8);
    ck_assert_int_eq(pooled_number(db, "SELECT connections FROM bufpool_files"), 2);
    pooled_close(beside);
    pooled_close(db);
}
END_TEST

START_TEST(scrambling_shim_above_bufpool_is_bypassed)
{
    pooled_start("4M");
    shim_register("above", "bufpool", (shim_options){.scrambles = true});
    shim_register("without", "unix", (shim_options){.scrambles = true});
    sqlite3 *db = create("a.db?vfs=above", journal_modes[_i]);
    expect_coherence(db, "without");
    expect_bypassed(db, "header is not SQLite's");
    pooled_close(db);
}
END_TEST

START_TEST(unknown_parent_is_refused)
{
    pooled_start("4M");
    expect_refused_parent("nowhere", "parent: no VFS is named 'nowhere'");
}
END_TEST

START_TEST(unknown_parent_fails_the_installation_until_it_is_corrected)
{
    setenv("BUFPOOL_PARENT", "nowhere", 1);
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_ERROR);
    ck_assert_ptr_nonnull(strstr(sqlite3_bufpool_errmsg(), "no VFS is named 'nowhere'"));
    ck_assert_ptr_null(sqlite3_vfs_find("bufpool"));
    pooled_set("parent", "unix");
    pooled_start("4M");
    sqlite3 *db = create("a.db", "");
    expect_pooled(db);
    pooled_close(db);
}
END_TEST

START_TEST(parent_that_leads_back_to_bufpool_is_refused)
{
    pooled_start("4M");
    shim_register("above", "bufpool", (shim_options){0});
    shim_register("higher", "above", (shim_options){0});
    expect_refused_parent((const char *[]){"bufpool", "above", "higher"}[_i], "is built on it");
}
END_TEST

/* Each start of SQLite has its own default, and the last one's may be gone. */
START_TEST(installing_after_a_shutdown_builds_on_the_new_default)
{
    const char *const parents[] = {"unix", "first", "second", "unix"};
    for (int round = 0; round < 4; round++) {
        if (round == 1 || round == 2)
            sqlite3_vfs_register(&shim_register(parents[round], "unix", (shim_options){0})->base,
                                 1);
        pooled_start("4M");
        pooled_start("4M");
        sqlite3 *db = pooled_open("a.db");
        ck_assert(text_has(db, "SELECT bufpool_config('parent')", parents[round]));
        pooled_close(db);
        sqlite3_shutdown();
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, unix_excl_is_pooled_and_keeps_other_processes_out, 0, 2);
    tcase_add_test(tests, unix_dotfile_is_pooled);
    tcase_add_loop_test(tests, slow_parent_is_asked_once_for_each_page, 0, 2);
    tcase_add_loop_test(tests, parent_gets_single_pages_on_the_callers_thread, 0, 2);
    tcase_add_loop_test(tests, prewarm_reads_through_the_parent, 0, 2);
    tcase_add_test(tests, parent_without_shared_memory_declines_wal_and_is_pooled);
    tcase_add_test(tests, parent_without_shared_memory_has_wal_under_an_exclusive_lock);
    tcase_add_test(tests, parent_without_a_local_file_is_bypassed);
    tcase_add_test(tests, memdb_is_bypassed);
    tcase_add_test(tests, local_file_of_the_same_name_does_not_mislead);
    tcase_add_test(tests, local_folder_of_the_same_name_is_not_taken_for_segments);
    tcase_add_test(tests, parent_without_locks_is_bypassed);
    tcase_add_loop_test(tests, scrambling_parent_is_pooled_and_sees_every_byte, 0, 2);
    tcase_add_loop_test(tests, open_database_keeps_its_parent, 0, 2);
    tcase_add_test(tests, segmented_database_is_refused_over_another_parent);
    tcase_add_loop_test(tests, shim_above_bufpool_is_pooled, 0, 2);
    tcase_add_loop_test(tests, scrambling_shim_above_bufpool_is_bypassed, 0, 2);
    tcase_add_test(tests, unknown_parent_is_refused);
    tcase_add_test(tests, unknown_parent_fails_the_installation_until_it_is_corrected);
    tcase_add_loop_test(tests, parent_that_leads_back_to_bufpool_is_refused, 0, 3);
    tcase_add_test(tests, installing_after_a_shutdown_builds_on_the_new_default);
}
