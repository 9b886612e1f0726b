/* The files here are in the system's cache, so read-ahead is forced on where it is wanted. */
#include "tests/support/pooled.h"
#include "vfs/base/runtime.h"

#define ROWS 8000
#define SCAN "SELECT sum(length(body)) FROM t"

static const char *const layouts[] = {"a.db", "a.db?segment_size=256K"};

static sqlite3 *open_cold(const char *size, const char *name)
{
    pooled_start(size);
    pooled_create_scattered(name, ROWS);
    pooled_set("read_ahead", "always");
    sqlite3 *db = pooled_open(name);
    bufpool_stats_reset(runtime.pool);
    return db;
}

static void assert_mostly_read_ahead(void)
{
    bufpool_stats stats = pooled_stats();
    ck_assert_uint_gt(stats.prefetches, stats.reads * 9 / 10);
    ck_assert_uint_lt(stats.prefetches_unused, stats.reads / 20);
}

START_TEST(scan_of_scattered_leaves_is_read_ahead)
{
    sqlite3 *db = open_cold("32M", layouts[_i]);
    ck_assert_int_eq(pooled_number(db, SCAN), ROWS * 800);
    pooled_close(db);
    assert_mostly_read_ahead();
}
END_TEST

START_TEST(backward_scan_is_read_ahead)
{
    sqlite3 *db = open_cold("32M", "a.db");
    pooled_run(db, "SELECT body FROM t ORDER BY id DESC");
    pooled_close(db);
    assert_mostly_read_ahead();
}
END_TEST

START_TEST(range_that_starts_in_the_middle_is_read_ahead)
{
    sqlite3 *db = open_cold("32M", "a.db");
    pooled_run(db, "SELECT body FROM t WHERE id > 345678 LIMIT 600");
    ck_assert_uint_gt(pooled_stats().prefetches, 100);
    pooled_close(db);
}
END_TEST

START_TEST(scan_by_copy_is_read_ahead)
{
    sqlite3 *db = open_cold("32M", "a.db");
    pooled_run(db, "PRAGMA mmap_size=0");
    ck_assert_int_eq(pooled_number(db, SCAN), ROWS * 800);
    pooled_close(db);
    assert_mostly_read_ahead();
}
END_TEST

START_TEST(overflow_chain_is_read_ahead_along_the_file)
{
    sqlite3 *db = open_cold("32M", "a.db");
    pooled_run(db, "CREATE TABLE big AS SELECT printf('%4000000s', 'x') AS body");
    pooled_close_cold(db);
    db = pooled_open("a.db");
    bufpool_stats_reset(runtime.pool);
    ck_assert_int_eq(pooled_number(db, "SELECT instr(body, 'x') FROM big"), 4000000);
    pooled_close(db);
    assert_mostly_read_ahead();
}
END_TEST

START_TEST(point_reads_are_not_read_ahead)
{
    sqlite3 *db = open_cold("32M", "a.db");
    pooled_run(db, "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000)"
                   " SELECT body FROM n CROSS JOIN t ON id = i * 48271 % 1000003");
    ck_assert_uint_gt(pooled_stats().reads, 500);
    ck_assert_uint_lt(pooled_stats().prefetches, 20);
    pooled_close(db);
}
END_TEST

START_TEST(short_scans_make_read_ahead_back_off)
{
    sqlite3 *db = open_cold("32M", "a.db");
    for (int start = 0; start < 1000000; start += 10000) {
        char *sql = sqlite3_mprintf("SELECT body FROM t WHERE id > %d LIMIT 16", start);
        pooled_run(db, sql);
        sqlite3_free(sql);
    }
    pooled_close(db);
    ck_assert_uint_lt(pooled_stats().prefetches_unused, pooled_stats().reads / 10);
}
END_TEST

START_TEST(read_ahead_keeps_hot_pages)
{
    const char *hot = "SELECT count(*) FROM t INDEXED BY t_body WHERE substr(body, 1, 8) > ''";
    sqlite3 *db = open_cold("2M", "a.db");
    pooled_set("policy", "lru-k");
    for (int i = 0; i < 3; i++)
        pooled_run(db, hot);
    ck_assert_int_eq(pooled_number(db, SCAN), ROWS * 800);
    ck_assert_uint_gt(pooled_stats().prefetches, 1000);
    ck_assert_uint_gt(pooled_stats().evictions, 1000);

    uint64_t reads = pooled_stats().reads;
    ck_assert_int_eq(pooled_number(db, hot), ROWS);
    ck_assert_uint_eq(pooled_stats().reads, reads);
    pooled_close(db);
}
END_TEST

START_TEST(read_ahead_can_be_turned_off)
{
    sqlite3 *db = open_cold("32M", "a.db");
    pooled_set("read_ahead", "0");
    pooled_run(db, SCAN);
    ck_assert_uint_eq(pooled_stats().prefetches, 0);
    pooled_close(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, scan_of_scattered_leaves_is_read_ahead, 0, 2);
    tcase_add_test(tests, backward_scan_is_read_ahead);
    tcase_add_test(tests, range_that_starts_in_the_middle_is_read_ahead);
    tcase_add_test(tests, scan_by_copy_is_read_ahead);
    tcase_add_test(tests, overflow_chain_is_read_ahead_along_the_file);
    tcase_add_test(tests, point_reads_are_not_read_ahead);
    tcase_add_test(tests, short_scans_make_read_ahead_back_off);
    tcase_add_test(tests, read_ahead_keeps_hot_pages);
    tcase_add_test(tests, read_ahead_can_be_turned_off);
}
