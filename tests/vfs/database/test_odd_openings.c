/* New connections in circumstances where stock SQLite opens, and sees the file as it is. */
#include "tests/support/pooled.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>

START_TEST(locked_shared_cache_does_not_fail_the_open)
{
    pooled_start("1M");
    sqlite3 *first = pooled_open("a.db?cache=shared");
    pooled_run(first, "BEGIN; CREATE TABLE t(a)");
    sqlite3 *second = pooled_open("a.db?cache=shared");
    pooled_run(first, "COMMIT");
    ck_assert_int_eq(pooled_number(second, "SELECT count(*) FROM t"), 0);
    pooled_close(second);
    pooled_close(first);
}
END_TEST

/* So that the next write shows, even where timestamps are coarse. */
static void make_old(const char *name)
{
    const struct timespec long_ago[] = {{1, 0}, {1, 0}};
    ck_assert_int_eq(utimensat(AT_FDCWD, scratch_path(name), long_ago, 0), 0);
}

static void create(const char *name, const char *sql)
{
    sqlite3 *db = pooled_open(name);
    pooled_run(db, sql);
    pooled_close(db);
    make_old(name);
}

static void assert_new_connection_sees(int value)
{
    sqlite3 *db = pooled_open("a.db");
    ck_assert_int_eq(pooled_number(db, "SELECT a FROM t"), value);
    pooled_close(db);
}

START_TEST(copy_with_the_same_header_is_noticed)
{
    pooled_start("1M");
    create("a.db", "CREATE TABLE t AS SELECT 2 AS a");
    create("b.db", "CREATE TABLE t AS SELECT 3 AS a");
    sqlite3 *idle = pooled_open("a.db");
    ck_assert_int_eq(pooled_number(idle, "SELECT a FROM t"), 2);

    char bytes[8192];
    FILE *from = fopen(scratch_path("b.db"), "rb");
    FILE *to = fopen(scratch_path("a.db"), "r+b");
    ck_assert_uint_eq(fwrite(bytes, 1, fread(bytes, 1, sizeof bytes, from), to), sizeof bytes);
    fclose(from);
    fclose(to);
    assert_new_connection_sees(3);
    pooled_close(idle);
}
END_TEST

START_TEST(recovery_of_an_empty_wal_is_noticed)
{
    pooled_start("1M");
    create("a.db", "PRAGMA journal_mode=WAL; CREATE TABLE t AS SELECT 2 AS a");
    sqlite3 *idle = pooled_open("a.db");
    ck_assert_int_eq(pooled_number(idle, "SELECT a FROM t"), 2);

    sqlite3 *stock = pooled_open("a.db?vfs=unix");
    pooled_run(stock, "UPDATE t SET a = 3; PRAGMA wal_checkpoint(TRUNCATE)");
    sqlite3_file *file;
    volatile void *index;
    sqlite3_file_control(stock, "main", SQLITE_FCNTL_FILE_POINTER, &file);
    ck_assert_int_eq(file->pMethods->xShmMap(file, 0, 32768, 0, &index), SQLITE_OK);
    ((volatile char *)index)[81] ^= 1; /* as if a writer had died between the header's copies */
    pooled_run(stock, "SELECT * FROM t");

    assert_new_connection_sees(3);
    pooled_close(stock);
    pooled_close(idle);
}
END_TEST

/* A connection that was opened on the empty file resets it with its own page size, WAL and all. */
START_TEST(page_size_that_changes_under_an_open_wal_leaves_no_stale_page)
{
    pooled_start("1M");
    sqlite3 *early = pooled_open("a.db?vfs=unix");
    sqlite3 *db = pooled_open(_i ? "a.db?vfs=unix" : "a.db");
    pooled_run(db, "PRAGMA page_size=1024; PRAGMA journal_mode=WAL; CREATE TABLE old(a);"
                   "PRAGMA wal_checkpoint");
    sqlite3_db_config(early, SQLITE_DBCONFIG_RESET_DATABASE, 1, NULL);
    pooled_run(early, "VACUUM");
    sqlite3_db_config(early, SQLITE_DBCONFIG_RESET_DATABASE, 0, NULL);
    pooled_run(early, "CREATE TABLE t AS SELECT 1 AS a; PRAGMA wal_checkpoint(TRUNCATE)");
    ck_assert_int_eq(pooled_number(early, "PRAGMA page_size"), 4096);

    sqlite3 *late = pooled_open("a.db");
    sqlite3 *writers[] = {early, db, late};
    for (int value = 2; value < 8; value++) {
        pooled_run(writers[value % 3], "UPDATE t SET a = a + 1; PRAGMA wal_checkpoint");
        ck_assert_int_eq(pooled_number(db, "SELECT a FROM t"), value);
        ck_assert_int_eq(pooled_number(late, "SELECT a FROM t"), value);
    }
    for (int i = 0; i < 3; i++)
        pooled_close(writers[i]);
}
END_TEST

START_TEST(heap_limit_that_sqlite_ignores_takes_no_lock)
{
    ck_assert_int_eq(sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0), SQLITE_OK);
    pooled_start("1M");
    sqlite3 *writer = pooled_open("a.db"), *reader = pooled_open("a.db");
    pooled_run(writer, "PRAGMA soft_heap_limit=300000; CREATE TABLE t(a);"
                       "BEGIN; INSERT INTO t VALUES (zeroblob(1000000))");
    ck_assert_int_eq(pooled_number(reader, "SELECT count(*) FROM t"), 0);
    pooled_close(reader);
    pooled_close(writer);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, page_size_that_changes_under_an_open_wal_leaves_no_stale_page, 0, 2);
    tcase_add_test(tests, heap_limit_that_sqlite_ignores_takes_no_lock);
    tcase_add_test(tests, locked_shared_cache_does_not_fail_the_open);
    tcase_add_test(tests, copy_with_the_same_header_is_noticed);
    tcase_add_test(tests, recovery_of_an_empty_wal_is_noticed);
}
