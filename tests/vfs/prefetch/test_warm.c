#include "tests/support/pooled.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define ROWS 4000
#define SCAN "SELECT sum(length(body)) FROM t"
#define HOT "SELECT sum(length(body)) FROM t WHERE id < 200000"

static const char *const layouts[] = {"a.db", "a.db?segment_size=256K"};

static sqlite3 *open_cold(const char *size, const char *name)
{
    pooled_start(size);
    pooled_set("read_ahead", "0");
    pooled_create_scattered(name, ROWS);
    return pooled_open(name);
}

static uint64_t reads_by(sqlite3 *db, const char *sql)
{
    uint64_t before = pooled_stats().reads;
    pooled_run(db, sql);
    return pooled_stats().reads - before;
}

static int64_t pages_of(sqlite3 *db, const char *name)
{
    char *sql = sqlite3_mprintf("SELECT count(*) FROM dbstat WHERE name = %Q", name);
    int64_t pages = pooled_number(db, sql);
    sqlite3_free(sql);
    return pages;
}

static void assert_fails(sqlite3 *db, const char *sql, const char *cause)
{
    ck_assert_int_ne(sqlite3_exec(db, sql, NULL, NULL, NULL), SQLITE_OK);
    ck_assert_msg(strstr(sqlite3_errmsg(db), cause), "%s", sqlite3_errmsg(db));
}

START_TEST(prewarmed_database_needs_no_reads)
{
    sqlite3 *db = open_cold("32M", layouts[_i]);
    ck_assert_int_eq(pooled_number(db, "SELECT bufpool_prewarm()"),
                     pooled_number(db, "PRAGMA page_count"));
    ck_assert_uint_eq(reads_by(db, "SELECT count(*) FROM dbstat"), 0);
    pooled_close_cold(db);
}
END_TEST

START_TEST(prewarming_an_index_loads_just_the_index)
{
    sqlite3 *db = open_cold("32M", "a.db");
    int64_t loaded = pooled_number(db, "SELECT bufpool_prewarm('T_BODY')");
    ck_assert_int_eq(pooled_number(db, "SELECT resident_pages FROM bufpool_files"), loaded + 1);
    ck_assert_int_eq(loaded, pages_of(db, "t_body"));
    pooled_close_cold(db);
}
END_TEST

START_TEST(prewarming_finds_overflow_pages_and_pages_in_the_wal)
{
    sqlite3 *db = open_cold("32M", "a.db");
    pooled_run(db, "PRAGMA journal_mode=WAL; PRAGMA wal_autocheckpoint=0;"
                   "CREATE TABLE \"it's\"(a PRIMARY KEY, b) WITHOUT ROWID;"
                   "INSERT INTO \"it's\" SELECT id, zeroblob(id % 9000) FROM t");
    pooled_set("size", "128K");
    pooled_set("size", "64M");
    int64_t loaded = pooled_number(db, "SELECT bufpool_prewarm('it''s', 'main')");
    ck_assert_uint_eq(reads_by(db, "SELECT length(hex(b)) FROM \"it's\""), 0);
    ck_assert_int_eq(loaded, pages_of(db, "it's"));
    ck_assert_int_gt(loaded, 4096); /* so the wal-index has several regions */
    pooled_close_cold(db);
}
END_TEST

START_TEST(prewarming_stops_at_a_poolful)
{
    sqlite3 *db = open_cold("1M", "a.db");
    ck_assert_int_eq(pooled_number(db, "SELECT bufpool_prewarm('t')"), 256);
    pooled_close_cold(db);
}
END_TEST

START_TEST(prewarming_names_what_is_wrong)
{
    sqlite3 *db = open_cold("32M", "a.db");
    pooled_run(db, "CREATE VIEW v AS SELECT bufpool_prewarm(); ATTACH ':memory:' AS m");
    assert_fails(db, "SELECT bufpool_prewarm('nope')", "no stored table or index is named 'nope'");
    assert_fails(db, "SELECT bufpool_prewarm('v')", "no stored table or index is named 'v'");
    assert_fails(db, "SELECT bufpool_prewarm('t', 'nope')", "unknown database");
    assert_fails(db, "SELECT bufpool_prewarm(NULL, 'm')", "'m' is not in the pool");
    assert_fails(db, "SELECT * FROM v", "unsafe use");
    pooled_close_cold(db);
}
END_TEST

START_TEST(saved_hot_pages_are_reloaded)
{
    sqlite3 *db = open_cold("32M", layouts[_i]);
    pooled_run(db, HOT);
    int64_t saved = pooled_number(db, "SELECT bufpool_save_hot_pages()");
    pooled_close_cold(db);

    db = pooled_open(layouts[_i]);
    ck_assert_int_eq(pooled_number(db, "SELECT bufpool_load_hot_pages()"), saved);
    ck_assert_uint_eq(reads_by(db, HOT), 0);
    ck_assert_uint_gt(reads_by(db, SCAN), 500);
    pooled_close_cold(db);
}
END_TEST

START_TEST(warm_start_saves_at_close_and_loads_at_first_use)
{
    pooled_close_cold(open_cold("32M", layouts[_i]));
    pooled_set("warm_start", "1");
    sqlite3 *db = pooled_open(layouts[_i]);
    ck_assert_uint_gt(reads_by(db, HOT), 100);
    pooled_close_cold(db);

    db = pooled_open(layouts[_i]);
    pooled_run(db, "SELECT * FROM sqlite_master");
    ck_assert_uint_eq(reads_by(db, HOT), 0);
    pooled_close_cold(db);
}
END_TEST

START_TEST(stale_list_is_harmless)
{
    sqlite3 *db = open_cold("32M", "a.db");
    pooled_run(db, SCAN "; SELECT bufpool_save_hot_pages(); DELETE FROM t WHERE id > 9000; VACUUM");
    int64_t expected = pooled_number(db, SCAN);
    pooled_close_cold(db);

    db = pooled_open("a.db");
    ck_assert_int_le(pooled_number(db, "SELECT bufpool_load_hot_pages()"),
                     pooled_number(db, "PRAGMA page_count"));
    ck_assert_int_eq(pooled_number(db, SCAN), expected);
    pooled_close_cold(db);
}
END_TEST

START_TEST(damaged_list_is_harmless)
{
    uint64_t seed = (uint64_t)_i;
    sqlite3 *db = open_cold("32M", "a.db");
    pooled_run(db, HOT "; SELECT bufpool_save_hot_pages()");
    pooled_close_cold(db);
    FILE *list = fopen(scratch_path("a.db-warm"), "r+b");
    for (int i = 0; i < 20; i++) {
        fseek(list, (long)random_below(&seed, 600), SEEK_SET);
        fputc((int)random_below(&seed, 256), list);
    }
    fclose(list);
    ck_assert_int_eq(truncate(scratch_path("a.db-warm"), (off_t)random_below(&seed, 900)), 0);

    pooled_set("warm_start", "1");
    db = pooled_open("a.db");
    ck_assert_int_eq(pooled_number(db, SCAN), ROWS * 800);
    pooled_close_cold(db);
}
END_TEST

START_TEST(another_file_is_never_overwritten_by_the_list)
{
    sqlite3 *db = open_cold("32M", "a.db");
    pooled_create_scattered("a.db-warm", 10);
    assert_fails(db, "SELECT bufpool_save_hot_pages()", "a.db-warm is in the way");
    pooled_close_cold(db);
    db = pooled_open("a.db-warm");
    ck_assert_int_eq(pooled_number(db, "SELECT count(*) FROM t"), 10);
    pooled_close_cold(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, prewarmed_database_needs_no_reads, 0, 2);
    tcase_add_test(tests, prewarming_an_index_loads_just_the_index);
    tcase_add_test(tests, prewarming_finds_overflow_pages_and_pages_in_the_wal);
    tcase_add_test(tests, prewarming_stops_at_a_poolful);
    tcase_add_test(tests, prewarming_names_what_is_wrong);
    tcase_add_loop_test(tests, saved_hot_pages_are_reloaded, 0, 2);
    tcase_add_loop_test(tests, warm_start_saves_at_close_and_loads_at_first_use, 0, 2);
    tcase_add_test(tests, stale_list_is_harmless);
    tcase_add_loop_test(tests, damaged_list_is_harmless, 0, 6);
    tcase_add_test(tests, another_file_is_never_overwritten_by_the_list);
}
