/* With no size given, the pool follows what the program's caches use (rule P6). */
#include "tests/support/pooled.h"

#define MB (UINT64_C(1) << 20)
#define DEFAULT_SIZE (64 * MB)
#define HUGE_CACHE "PRAGMA cache_size = -1000000"

typedef enum way { WITH_OUR_CACHE, AS_AFTER_LOAD, WAY_COUNT } way;

static void start(way chosen)
{
    if (chosen == AS_AFTER_LOAD)
        sqlite3_initialize();
    pooled_set("read_ahead", "0");
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_OK);
    ck_assert_int_eq(sqlite3_bufpool_has_pcache(), chosen == WITH_OUR_CACHE);
}

static void run_with(sqlite3 *db, const char *format, int number)
{
    char *sql = sqlite3_mprintf(format, number);
    pooled_run(db, sql);
    sqlite3_free(sql);
}

/* Each row of t takes one page of 64 KiB. */
static void fill(sqlite3 *db, int megabytes)
{
    run_with(db,
             "WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d)"
             " INSERT INTO t SELECT zeroblob(40000) FROM n",
             megabytes * 16);
}

static sqlite3 *open_tuned(const char *name, const char *pragmas)
{
    sqlite3 *db = pooled_open(name);
    pooled_run(db, "PRAGMA page_size = 65536; PRAGMA synchronous = OFF");
    pooled_run(db, pragmas);
    return db;
}

static void create(const char *name, int megabytes)
{
    sqlite3 *db = open_tuned(name, "CREATE TABLE t(body)");
    fill(db, megabytes);
    pooled_close_cold(db);
}

/* Returns how many pages were read from the file. */
static uint64_t scan(sqlite3 *db, int megabytes)
{
    uint64_t before = pooled_stats().reads;
    run_with(db, "SELECT sum(length(body)) FROM t WHERE rowid <= %d", megabytes * 16);
    return pooled_stats().reads - before;
}

static uint64_t pool_size(void)
{
    return pooled_stats().size_bytes;
}

/* The pool is 48 MiB ahead of the use, give or take the 8 MiB within which it is left alone. */
#define assert_follows(megabytes)                                                                  \
    ck_assert_double_eq_tol((double)pool_size() / MB, 48 + (megabytes), 9)

START_TEST(idle_connections_add_nothing_to_a_busy_one)
{
    start(_i);
    create("db", 70);
    sqlite3 *connections[16];
    for (int i = 0; i < 16; i++) {
        connections[i] = open_tuned("db", "PRAGMA cache_size = -32768");
        pooled_number(connections[i], "SELECT length(body) FROM t WHERE rowid = 1");
    }
    ck_assert_uint_eq(pool_size(), DEFAULT_SIZE);
    scan(connections[0], 70);
    assert_follows(32);
    for (int i = 0; i < 16; i++)
        pooled_close(connections[i]);
    ck_assert_uint_eq(pool_size(), DEFAULT_SIZE);
    ck_assert_uint_le(pooled_stats().used_bytes, DEFAULT_SIZE);
}
END_TEST

static const struct {
    way way;
    const char *zero_copy;
} readers[] = {{WITH_OUR_CACHE, "1"}, {WITH_OUR_CACHE, "0"}, {AS_AFTER_LOAD, "1"}};

START_TEST(cache_that_is_used_holds_what_stock_would)
{
    start(readers[_i].way);
    pooled_set("zero_copy", readers[_i].zero_copy);
    create("db", 80);
    sqlite3 *db = open_tuned("db", HUGE_CACHE);
    ck_assert_uint_ge(scan(db, 80), 80 * 16);
    ck_assert_uint_eq(scan(db, 80), 0);
    assert_follows(80);
    pooled_close(db);
}
END_TEST

START_TEST(memory_goes_back_when_the_program_says_so)
{
    static const char *const pragmas[] = {"PRAGMA shrink_memory", "PRAGMA cache_size = -4000"};
    start(_i);
    create("db", 32);
    sqlite3 *db = pooled_open("db");
    for (size_t i = 0; i < sizeof pragmas / sizeof *pragmas; i++) {
        pooled_run(db, HUGE_CACHE);
        scan(db, 32);
        assert_follows(32);
        pooled_run(db, pragmas[i]);
        ck_assert_uint_eq(pool_size(), DEFAULT_SIZE);
    }
    pooled_close(db);
}
END_TEST

START_TEST(release_memory_gives_it_back_until_it_is_used_again)
{
    start(WITH_OUR_CACHE);
    create("db", 32);
    sqlite3 *db = open_tuned("db", HUGE_CACHE);
    scan(db, 32);
    assert_follows(32);
    sqlite3_db_release_memory(db);
    scan(db, 1);
    ck_assert_uint_eq(pool_size(), DEFAULT_SIZE);
    pooled_close(db);
}
END_TEST

START_TEST(small_database_that_is_read_again_and_again_adds_nothing)
{
    start(_i);
    create("db", 2);
    sqlite3 *reader = open_tuned("db", HUGE_CACHE), *writer = open_tuned("db?vfs=unix", "");
    for (int i = 0; i < 20; i++) {
        run_with(writer, "PRAGMA user_version = %d", i + 1);
        ck_assert_uint_ge(scan(reader, 2), 2 * 16);
    }
    ck_assert_uint_eq(pool_size(), DEFAULT_SIZE);
    pooled_close(reader);
    pooled_close(writer);
}
END_TEST

START_TEST(default_caches_never_add_up)
{
    start(_i);
    create("db", 3);
    sqlite3 *connections[20];
    for (int i = 0; i < 20; i++)
        scan(connections[i] = pooled_open("db"), 3);
    ck_assert_uint_eq(pool_size(), DEFAULT_SIZE);
    for (int i = 0; i < 20; i++)
        pooled_close(connections[i]);
}
END_TEST

START_TEST(short_connections_leave_the_size_alone)
{
    start(_i);
    create("db", 32);
    sqlite3 *lasting = open_tuned("db", HUGE_CACHE);
    scan(lasting, 32);
    uint64_t size = pool_size();
    for (int i = 0; i < 3; i++) {
        sqlite3 *request = open_tuned("db", HUGE_CACHE);
        ck_assert_uint_eq(scan(request, 4), 0);
        ck_assert_uint_eq(pool_size(), size);
        pooled_close(request);
        ck_assert_uint_eq(pool_size(), size);
    }
    pooled_close(lasting);
}
END_TEST

START_TEST(temporary_table_asks_for_its_own_room)
{
    start(WITH_OUR_CACHE);
    sqlite3 *db = open_tuned("db", "PRAGMA temp_store = FILE; PRAGMA temp.cache_size = -1000000;"
                                   "CREATE TEMP TABLE t(body)");
    fill(db, 32);
    assert_follows(32);
    sqlite3_db_release_memory(db);
    ck_assert_uint_eq(pool_size(), DEFAULT_SIZE);
    pooled_run(db, "PRAGMA temp.cache_size = -26000");
    fill(db, 48);
    assert_follows(26);
    pooled_close(db);
    ck_assert_uint_eq(pool_size(), DEFAULT_SIZE);
}
END_TEST

START_TEST(memory_database_adds_nothing)
{
    start(WITH_OUR_CACHE);
    sqlite3 *db = open_tuned("db?mode=memory", HUGE_CACHE "; CREATE TABLE t(body)");
    fill(db, 32);
    ck_assert_uint_ge(pooled_stats().unevictable_bytes, 32 * MB);
    ck_assert_uint_eq(pool_size(), DEFAULT_SIZE);
    pooled_close(db);
}
END_TEST

START_TEST(pages_in_sqlites_own_cache_are_not_held_twice)
{
    static const char *const modes[] = {"PRAGMA journal_mode = DELETE",
                                        "PRAGMA journal_mode = WAL"};
    start(AS_AFTER_LOAD);
    sqlite3 *db = open_tuned("db", modes[_i]);
    pooled_run(db, "CREATE TABLE t(body);" HUGE_CACHE);
    fill(db, 40);
    ck_assert_uint_eq(scan(db, 40), 0);
    ck_assert_uint_eq(pool_size(), DEFAULT_SIZE);
    pooled_close(db);
}
END_TEST

START_TEST(mapping_of_segments_adds_only_what_is_read)
{
    start(WITH_OUR_CACHE);
    create("db?segment_size=16M", 32);
    sqlite3 *db = open_tuned("db", "PRAGMA mmap_size = 1000000000");
    scan(db, 1);
    ck_assert_uint_eq(pool_size(), DEFAULT_SIZE);
    scan(db, 32);
    assert_follows(32);
    pooled_close(db);
}
END_TEST

START_TEST(given_size_rules)
{
    pooled_start("8M");
    create("db", 32);
    sqlite3 *db = open_tuned("db", HUGE_CACHE);
    scan(db, 32);
    ck_assert_uint_eq(pool_size(), 8 * MB);
    pooled_close(db);
    ck_assert_uint_eq(pool_size(), 8 * MB);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, idle_connections_add_nothing_to_a_busy_one, 0, WAY_COUNT);
    tcase_add_loop_test(tests, cache_that_is_used_holds_what_stock_would, 0,
                        sizeof readers / sizeof *readers);
    tcase_add_loop_test(tests, memory_goes_back_when_the_program_says_so, 0, WAY_COUNT);
    tcase_add_test(tests, release_memory_gives_it_back_until_it_is_used_again);
    tcase_add_loop_test(tests, small_database_that_is_read_again_and_again_adds_nothing, 0,
                        WAY_COUNT);
    tcase_add_loop_test(tests, default_caches_never_add_up, 0, WAY_COUNT);
    tcase_add_loop_test(tests, short_connections_leave_the_size_alone, 0, WAY_COUNT);
    tcase_add_test(tests, temporary_table_asks_for_its_own_room);
    tcase_add_test(tests, memory_database_adds_nothing);
    tcase_add_loop_test(tests, pages_in_sqlites_own_cache_are_not_held_twice, 0, 2);
    tcase_add_test(tests, mapping_of_segments_adds_only_what_is_read);
    tcase_add_test(tests, given_size_rules);
}
