/* Rules S3 to S6: which pages get frames, and which stay mapped. */
#include "tests/vfs/system_cache/tier.h"

#define SLACK 300 /* interior pages, SQLite's copies, and reads that a busy machine made slow */

static sqlite3 *db;

static void start(const char *journal_mode, const char *size)
{
    create_big(journal_mode, false);
    pooled_start(size);
    db = pooled_open("db");
}

static int64_t stat_of(const char *column)
{
    char sql[80];
    snprintf(sql, sizeof sql, "SELECT %s FROM bufpool_stats", column);
    return pooled_number(db, sql);
}

static int64_t misses_of(const char *sql)
{
    pooled_run(db, "SELECT bufpool_reset()");
    pooled_run(db, sql);
    return stat_of("misses");
}

/* Each is a transaction of its own. Returns the misses. */
static int64_t read_rows(int count, int first, int range, uint64_t *seed)
{
    pooled_run(db, "SELECT bufpool_reset()");
    sqlite3_stmt *read;
    sqlite3_prepare_v2(db, "SELECT n FROM big WHERE id = ?", -1, &read, NULL);
    for (int i = 0; i < count; i++) {
        sqlite3_bind_int(read, 1, first + (int)random_below(seed, (uint64_t)range));
        assert_quietly(sqlite3_step(read) == SQLITE_ROW && sqlite3_column_int(read, 0) >= 1);
        sqlite3_reset(read);
    }
    sqlite3_finalize(read);
    return stat_of("misses");
}

START_TEST(scan_gets_frames_on_its_second_pass)
{
    static const struct {
        bool segmented;
        const char *sandbox;
    } cases[] = {{false, "0"}, {false, "1"}, {true, "0"}};
    const char *name = create_big("wal", cases[_i].segmented);
    pooled_set("sandbox", cases[_i].sandbox);
    pooled_start("64M");
    db = pooled_open(name);
    ck_assert_int_gt(misses_of(SCAN_BIG), BIG_ROWS);
    ck_assert_int_gt(stat_of("system_cache_reads"), BIG_ROWS - FREE_PAGES - SLACK);
    ck_assert_int_gt(stat_of("pages_read"), BIG_ROWS);
    ck_assert_int_lt(stat_of("frames"), FREE_PAGES + SLACK);
    ck_assert_int_eq(big_is_mapped(), _i == 0);
    ck_assert_int_gt(misses_of(SCAN_BIG), BIG_ROWS - FREE_PAGES - SLACK);
    ck_assert_int_eq(misses_of(SCAN_BIG), 0);
}
END_TEST

START_TEST(every_page_gets_a_frame_when_asked)
{
    static const char *const settings[][2] = {
        {"system_cache", "0"}, {"policy", "2q"}, {"policy", "lru-k"}};
    start("wal", "64M");
    pooled_set(settings[_i][0], settings[_i][1]);
    pooled_run(db, SCAN_BIG);
    ck_assert_int_eq(misses_of(SCAN_BIG), 0);
    ck_assert(!big_is_mapped());
}
END_TEST

START_TEST(large_writer_does_not_fill_the_pool)
{
    static const char *const work[] = {"VACUUM", "CREATE INDEX by_pad ON big(pad)",
                                       "UPDATE big SET n = 2"};
    start(_i % 2 ? "wal" : "delete", "256M");
    pooled_run(db, "PRAGMA synchronous = OFF");
    pooled_run(db, work[_i / 2]);
    ck_assert_int_lt(stat_of("used_bytes"), 12 * MEBIBYTE);
    ck_assert_int_eq(pooled_number(db, SCAN_BIG), BIG_ROWS * (_i / 2 == 2 ? 2 : 1));
}
END_TEST

START_TEST(temporary_table_gets_room_only_if_it_is_used_again)
{
    start("wal", "256M");
    pooled_run(db, "CREATE TEMP TABLE copy AS SELECT * FROM big");
    ck_assert_int_lt(stat_of("used_bytes"), 12 * MEBIBYTE);
    for (int pass = 0; pass < 4; pass++)
        pooled_run(db, "SELECT sum(n) FROM copy");
    ck_assert_int_eq(misses_of("SELECT sum(n) FROM copy"), 0);
}
END_TEST

START_TEST(pool_stops_turning_over_until_there_is_a_hot_set)
{
    uint64_t seed = 1;
    start("wal", "1M");
    read_rows(3000, 1, BIG_ROWS, &seed);
    int64_t misses = read_rows(3000, 1, BIG_ROWS, &seed);
    ck_assert_int_lt(stat_of("evictions"), misses / 8);
    read_rows(10000, 2000, 100, &seed);
    ck_assert_int_eq(read_rows(1000, 2000, 100, &seed), 0);
}
END_TEST

/* The default pool holds 16,000 pages. The last row is read first, to show the file's size. */
static void start_with_rows(int rows, const char *size)
{
    char sql[200];
    create_big("delete", false);
    snprintf(sql, sizeof sql,
             "PRAGMA synchronous = OFF; INSERT INTO big SELECT NULL, 1, zeroblob(3000)"
             " FROM big, (SELECT 1 FROM big LIMIT 5) LIMIT %d",
             rows - BIG_ROWS);
    outsider_run(sql);
    outsider_close();
    if (size)
        pooled_set("size", size);
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_OK);
    db = pooled_open("db");
    pooled_run(db, "SELECT n FROM big ORDER BY id DESC LIMIT 1");
}

static int64_t misses_of_point_reads(void)
{
    uint64_t seed = 1;
    return read_rows(6000, 1, 20000, &seed);
}

START_TEST(file_beyond_the_default_pool_gets_frames_for_pages_that_miss_twice)
{
    start_with_rows(20000, NULL);
    ck_assert_int_gt(misses_of_point_reads(), 5000);
    ck_assert_int_lt(stat_of("frames"), 2500);
    misses_of_point_reads();
    ck_assert_int_eq(misses_of_point_reads(), 0);
}
END_TEST

START_TEST(scans_that_outgrow_the_default_pool_do_not_fill_it)
{
    start_with_rows(20000, NULL);
    for (int pass = 0; pass < 3; pass++)
        ck_assert_int_eq(pooled_number(db, SCAN_BIG), 20000);
    ck_assert_int_lt(stat_of("used_bytes"), 12 * MEBIBYTE);
}
END_TEST

START_TEST(long_scan_unmaps_what_it_has_passed)
{
    start_with_rows(20000, "1M");
    long before = status_kibibytes("RssFile:");
    for (int pass = 0; pass < 2; pass++)
        ck_assert_int_eq(pooled_number(db, SCAN_BIG), 20000);
    ck_assert(big_is_mapped());
    ck_assert_int_lt(status_kibibytes("RssFile:") - before, 32 << 10);
}
END_TEST

START_TEST(first_miss_gets_a_frame_if_a_size_was_given_or_the_file_fits)
{
    bool is_given = _i;
    uint64_t seed = 1, same_seed = 1;
    start_with_rows(is_given ? 20000 : BIG_ROWS, is_given ? "64M" : NULL);
    read_rows(3000, 1, BIG_ROWS, &seed);
    ck_assert_int_eq(read_rows(3000, 1, BIG_ROWS, &same_seed), 0);
}
END_TEST

START_TEST(other_process_leaves_this_one_a_few_megabytes)
{
    bool has_journal = _i;
    uint64_t seed = 1;
    start(has_journal ? "delete" : "wal", "256M");
    read_rows(3000, 1, BIG_ROWS, &seed);
    ck_assert_int_gt(stat_of("used_bytes"), 7 * MEBIBYTE);
    /* In WAL mode it is enough that the other has the file open. */
    for (int round = 0; round < 4; round++) {
        outsider_run(has_journal ? "UPDATE t SET n = n + 1 WHERE id = 1" : "SELECT n FROM t");
        read_rows(400, 1, BIG_ROWS, &seed);
    }
    read_rows(6000, 1, BIG_ROWS, &seed);
    ck_assert_int_lt(stat_of("used_bytes"), 5 * MEBIBYTE);
    ck_assert_int_gt(stat_of("hits"), 6000); /* the interior pages */

    outsider_close();
    read_rows(120000, 1, BIG_ROWS, &seed);
    ck_assert_int_eq(misses_of(SCAN_BIG), 0);
}
END_TEST

static void meet_other_process(void)
{
    uint64_t seed = 1;
    outsider_run("SELECT n FROM t");
    read_rows(1000, 1, BIG_ROWS, &seed);
}

START_TEST(other_process_is_remembered_between_connections)
{
    start("wal", "256M");
    meet_other_process();
    outsider_run("UPDATE t SET n = 1; PRAGMA wal_checkpoint"); /* so that no page is kept */
    pooled_close(db);
    db = pooled_open("db");
    pooled_run(db, "SELECT sum(n) FROM big WHERE id BETWEEN 3000 AND 3200");
    ck_assert_int_lt(stat_of("frames"), 100);
}
END_TEST

START_TEST(prewarmed_pages_stay_beside_another_process)
{
    start("wal", "256M");
    pooled_run(db, "SELECT bufpool_prewarm('big')");
    outsider_run("CREATE TABLE more AS SELECT * FROM big LIMIT 900; PRAGMA wal_checkpoint");
    pooled_run(db, "SELECT bufpool_prewarm('big'); SELECT sum(n) FROM more");
    ck_assert_int_eq(misses_of(SCAN_BIG), 0);
}
END_TEST

START_TEST(page_without_a_frame_is_read_once_in_a_transaction_and_anew_in_the_next)
{
    const char *row = "SELECT n FROM big WHERE id = 3999";
    start("wal", "256M");
    pooled_set("leases", "0"); /* one would hold the checkpoint back */
    meet_other_process();
    pooled_run(db, "BEGIN; SELECT n FROM big WHERE id = 3999");
    ck_assert_int_eq(misses_of(row), 0);
    pooled_run(db, "COMMIT");
    outsider_run("UPDATE big SET n = 2 WHERE id = 3999; PRAGMA wal_checkpoint");
    ck_assert_int_eq(pooled_number(db, row), 2);
}
END_TEST

/* The reader keeps the lock, so that the write is in its transaction. */
START_TEST(our_own_write_replaces_a_page_without_a_frame)
{
    const char *row = "SELECT n FROM big WHERE id = 3999";
    start("delete", "256M");
    sqlite3_stmt *reader;
    sqlite3_prepare_v2(db, "SELECT n FROM t", -1, &reader, NULL);
    ck_assert_int_eq(sqlite3_step(reader), SQLITE_ROW);
    pooled_run(db, SCAN_BIG "; UPDATE big SET n = 2");
    ck_assert_int_eq(pooled_number(db, row), 2);
    sqlite3_finalize(reader);
}
END_TEST

/* There are more loans than the ring has room for. */
START_TEST(page_on_loan_is_not_overwritten)
{
    enum { LOANS = 12, PAGE = 4096 };
    start("wal", "256M");
    meet_other_process();
    pooled_run(db, "BEGIN; SELECT n FROM big WHERE id = 1");
    sqlite3_file *file = pooled_file(db);
    void *loans[LOANS];
    for (sqlite3_int64 i = 0; i < LOANS; i++)
        ck_assert_int_eq(file->pMethods->xFetch(file, (3000 + i) * PAGE, PAGE, &loans[i]),
                         SQLITE_OK);
    for (sqlite3_int64 i = 0; i < LOANS; i++) {
        char page[PAGE];
        ck_assert_int_eq(file->pMethods->xRead(file, page, PAGE, (3000 + i) * PAGE), SQLITE_OK);
        ck_assert_mem_eq(loans[i], page, PAGE);
        file->pMethods->xUnfetch(file, (3000 + i) * PAGE, loans[i]);
    }
}
END_TEST

static void finish(void)
{
    pooled_close(db);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, finish);
    tcase_add_loop_test(tests, scan_gets_frames_on_its_second_pass, 0, 3);
    tcase_add_loop_test(tests, every_page_gets_a_frame_when_asked, 0, 3);
    tcase_add_loop_test(tests, large_writer_does_not_fill_the_pool, 0, 6);
    tcase_add_test(tests, temporary_table_gets_room_only_if_it_is_used_again);
    tcase_add_test(tests, pool_stops_turning_over_until_there_is_a_hot_set);
    tcase_add_test(tests, file_beyond_the_default_pool_gets_frames_for_pages_that_miss_twice);
    tcase_add_test(tests, scans_that_outgrow_the_default_pool_do_not_fill_it);
    tcase_add_test(tests, long_scan_unmaps_what_it_has_passed);
    tcase_add_loop_test(tests, first_miss_gets_a_frame_if_a_size_was_given_or_the_file_fits, 0, 2);
    tcase_add_loop_test(tests, other_process_leaves_this_one_a_few_megabytes, 0, 2);
    tcase_add_test(tests, other_process_is_remembered_between_connections);
    tcase_add_test(tests, prewarmed_pages_stay_beside_another_process);
    tcase_add_test(tests, page_without_a_frame_is_read_once_in_a_transaction_and_anew_in_the_next);
    tcase_add_test(tests, our_own_write_replaces_a_page_without_a_frame);
    tcase_add_test(tests, page_on_loan_is_not_overwritten);
}
