/* A segment that is damaged while a connection is open is an error, and never reads as zeros. */
#include "tests/support/pooled.h"

#include <sys/stat.h>
#include <unistd.h>

#define DATABASE "a.db?segment_size=64K"

static off_t size_of(const char *name)
{
    struct stat status;
    ck_assert_int_eq(stat(scratch_path(name), &status), 0);
    return status.st_size;
}

/* SQLite turns the second code into the first, except in a commit. */
static void assert_damaged(sqlite3 *db, const char *sql)
{
    sqlite3_exec(db, sql, NULL, NULL, NULL);
    int code = sqlite3_extended_errcode(db);
    ck_assert_msg(code == SQLITE_CORRUPT || code == SQLITE_IOERR_CORRUPTFS, "%s gave %d", sql,
                  code);
}

/* Returns a connection that has not seen the database grow from one segment to seven. */
static sqlite3 *open_and_let_another_grow(void)
{
    pooled_start("128K");
    sqlite3 *db = pooled_open(DATABASE);
    pooled_run(db,
               "PRAGMA journal_mode=WAL; CREATE TABLE t(b); CREATE TABLE u(b); CREATE TABLE v(b);"
               "PRAGMA wal_checkpoint");
    sqlite3 *other = pooled_open(DATABASE);
    pooled_run(other,
               "INSERT INTO u VALUES (randomblob(400000)); INSERT INTO t VALUES (randomblob(6000));"
               "PRAGMA wal_checkpoint; SELECT hex(b) FROM u");
    pooled_close(other);
    return db;
}

START_TEST(missing_segment_is_not_taken_for_the_end)
{
    sqlite3 *db = open_and_let_another_grow();
    ck_assert_int_eq(unlink(scratch_path("a.db/3")), 0);
    assert_damaged(db, "SELECT hex(b) FROM t");
    pooled_close(db);
}
END_TEST

START_TEST(checkpoint_does_not_pad_a_short_last_segment)
{
    sqlite3 *db = open_and_let_another_grow();
    off_t cut = size_of("a.db/6") - 4096;
    ck_assert_int_eq(truncate(scratch_path("a.db/6"), cut), 0);
    assert_damaged(db, "INSERT INTO v VALUES (1); PRAGMA wal_checkpoint");
    pooled_close(db);
    ck_assert_int_eq(size_of("a.db/6"), cut);
}
END_TEST

START_TEST(write_does_not_fill_a_short_middle_segment)
{
    pooled_start("8M");
    pooled_create_scattered(DATABASE, 200);
    sqlite3 *db = pooled_open(DATABASE);
    pooled_run(db, "SELECT bufpool_prewarm()");
    ck_assert_int_eq(truncate(scratch_path("a.db/1"), 4096), 0);
    assert_damaged(db, "UPDATE t SET body = replace(body, ' ', '.')");
    pooled_close(db);
    ck_assert_int_eq(size_of("a.db/1"), 4096);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, missing_segment_is_not_taken_for_the_end);
    tcase_add_test(tests, checkpoint_does_not_pad_a_short_last_segment);
    tcase_add_test(tests, write_does_not_fill_a_short_middle_segment);
}
