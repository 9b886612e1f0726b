/* Merged writes, and reads and fstats that the pool saves. */
#include "tests/durability/intercept.h"
#include "tests/support/pooled.h"

#define UPDATE_TEN_PAGES                                                                           \
    "UPDATE t SET body = body || '+' WHERE id IN (SELECT id FROM t WHERE id % 97 = 0 LIMIT 10)"
#define SCAN "SELECT sum(length(body)) FROM t"

typedef struct system_calls {
    unsigned reads, writes, stats;
} system_calls;

static system_calls counted;

static int count_call(const io_call *call)
{
    counted.reads += call->kind == IO_READ;
    counted.writes += call->kind == IO_WRITE;
    counted.stats += call->kind == IO_STAT;
    return 0;
}

/* Since this was last called. */
static system_calls calls_made(void)
{
    system_calls calls = counted;
    counted = (system_calls){0};
    return calls;
}

static sqlite3 *open_warm(const char *journal_mode)
{
    pooled_start("32M");
    pooled_set("read_ahead", "0");
    intercept_watch(scratch_path(""), count_call);
    pooled_create_scattered("a.db", 2000);
    sqlite3 *db = pooled_open("a.db");
    pooled_run(db, journal_mode);
    pooled_run(db, "PRAGMA synchronous=NORMAL;" UPDATE_TEN_PAGES ";" SCAN);
    calls_made();
    return db;
}

START_TEST(wal_commit_is_one_write)
{
    sqlite3 *db = open_warm("PRAGMA journal_mode=WAL");
    pooled_run(db, UPDATE_TEN_PAGES);
    ck_assert_uint_eq(calls_made().writes, 1);

    sqlite3 *stock = pooled_open("a.db?vfs=unix");
    ck_assert_int_eq(pooled_number(stock, SCAN), 2000 * 800 + 20);
    calls_made();
    pooled_run(stock, UPDATE_TEN_PAGES);
    ck_assert_uint_ge(calls_made().writes, 20);
    pooled_close(stock);
    pooled_close(db);
}
END_TEST

START_TEST(journal_records_and_neighbouring_pages_are_merged)
{
    sqlite3 *db = open_warm("PRAGMA journal_mode=DELETE");
    int64_t pages = pooled_number(db, "PRAGMA page_count");
    pooled_run(
        db, "BEGIN; PRAGMA cache_size=9000; UPDATE t SET body = replace(body, ' ', '.'); COMMIT");
    ck_assert_uint_lt(calls_made().writes, pages / 8);

    sqlite3 *stock = pooled_open("a.db?vfs=unix");
    ck_assert_int_eq(pooled_number(stock, "SELECT count(*) FROM t WHERE body LIKE '%...%'"), 2000);
    pooled_close(stock);
    pooled_close(db);
}
END_TEST

START_TEST(committed_frames_reach_other_connections_without_reads)
{
    sqlite3 *db = open_warm("PRAGMA journal_mode=WAL");
    sqlite3 *reader = pooled_open("a.db");
    pooled_run(reader, SCAN);
    pooled_run(db, UPDATE_TEN_PAGES);
    calls_made();
    ck_assert_int_eq(pooled_number(reader, SCAN), 2000 * 800 + 20);
    ck_assert_uint_eq(calls_made().reads, 0);

    pooled_run(db, "PRAGMA wal_checkpoint(RESTART);" UPDATE_TEN_PAGES);
    ck_assert_int_eq(pooled_number(reader, SCAN), 2000 * 800 + 30);
    ck_assert_uint_eq(calls_made().reads, 0);
    pooled_close(reader);
    pooled_close(db);
}
END_TEST

START_TEST(foreign_frames_are_read_once_for_all_connections)
{
    sqlite3 *db = open_warm("PRAGMA journal_mode=WAL");
    sqlite3 *reader = pooled_open("a.db");
    sqlite3 *stock = pooled_open("a.db?vfs=unix");
    pooled_run(reader, SCAN);
    pooled_run(stock, UPDATE_TEN_PAGES);
    calls_made();
    ck_assert_int_eq(pooled_number(db, SCAN), 2000 * 800 + 20);
    ck_assert_uint_ge(calls_made().reads, 10);
    ck_assert_int_eq(pooled_number(reader, SCAN), 2000 * 800 + 20);
    ck_assert_uint_eq(calls_made().reads, 0);
    pooled_close(stock);
    pooled_close(reader);
    pooled_close(db);
}
END_TEST

START_TEST(unchanged_file_is_asked_for_its_size_at_most_once)
{
    sqlite3 *db = open_warm(_i ? "PRAGMA journal_mode=WAL" : "PRAGMA journal_mode=DELETE");
    pooled_close(db);
    db = pooled_open("a.db");
    pooled_run(db, SCAN ";" SCAN);
    calls_made();
    pooled_run(db, SCAN);
    system_calls calls = calls_made();
    /* With a rollback journal, nothing else would show that the file has been cut short. */
    ck_assert_uint_eq(calls.stats, _i ? 0 : 1);
    ck_assert_uint_eq(calls.reads, _i ? 0 : 1);

    sqlite3 *stock = pooled_open("a.db?vfs=unix");
    pooled_run(stock,
               "INSERT INTO t VALUES (-1, zeroblob(90000)); PRAGMA wal_checkpoint(TRUNCATE)");
    ck_assert_int_eq(pooled_number(db, "PRAGMA page_count"),
                     pooled_number(stock, "PRAGMA page_count"));
    pooled_close(stock);
    pooled_close(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, wal_commit_is_one_write);
    tcase_add_test(tests, journal_records_and_neighbouring_pages_are_merged);
    tcase_add_test(tests, committed_frames_reach_other_connections_without_reads);
    tcase_add_test(tests, foreign_frames_are_read_once_for_all_connections);
    tcase_add_loop_test(tests, unchanged_file_is_asked_for_its_size_at_most_once, 0, 2);
}
