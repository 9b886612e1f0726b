/* What other threads can do while one is resizing the pool, which may take long (rule P6). */
#include "tests/checking/pause.h"
#include "tests/support/pooled.h"
#include "vfs/base/pool_size.h"

#include <pthread.h>

#define MB (UINT64_C(1) << 20)

static pool_request first, second;

static void *use_100_megabytes(void *request)
{
    pool_request_set_limit(request, 1000000, 4096, 0);
    pool_request_note_use(request, 100 * MB / 4096);
    return NULL;
}

static void request_from_another_thread(void)
{
    pthread_t thread;
    ck_assert_int_eq(pthread_create(&thread, NULL, use_100_megabytes, &second), 0);
    pthread_join(thread, NULL);
}

START_TEST(request_during_a_resize_neither_waits_nor_is_lost)
{
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_OK);
    pause_at("pool size chosen", request_from_another_thread);
    use_100_megabytes(&first);
    ck_assert(pauses_were_reached());
    ck_assert_uint_eq(pooled_stats().size_bytes, 248 * MB);
}
END_TEST

static void *use_another_database(void *unused)
{
    sqlite3 *db = pooled_open("other");
    pooled_run(db, "PRAGMA synchronous = OFF; CREATE TABLE t(v)");
    pooled_close(db);
    return unused;
}

static void open_from_another_thread(void)
{
    pthread_t thread;
    ck_assert_int_eq(pthread_create(&thread, NULL, use_another_database, NULL), 0);
    pthread_join(thread, NULL);
}

/* The empty one leaves the shrinking to the close. */
static const char *const shrinkers[] = {"PRAGMA shrink_memory", "PRAGMA cache_size = 10", ""};

START_TEST(shrinking_keeps_nobody_from_opening_a_database)
{
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_OK);
    sqlite3 *db = pooled_open("db");
    pooled_run(db, "PRAGMA page_size = 65536; PRAGMA synchronous = OFF; PRAGMA cache_size = 1000;"
                   "CREATE TABLE t AS SELECT zeroblob(26 << 20)");
    pause_at("pool size chosen", open_from_another_thread);
    pooled_run(db, shrinkers[_i]);
    ck_assert_int_eq(pauses_were_reached(), *shrinkers[_i] != '\0');
    pooled_close(db);
    ck_assert(pauses_were_reached());
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, shrinking_keeps_nobody_from_opening_a_database, 0,
                        sizeof shrinkers / sizeof *shrinkers);
    tcase_add_test(tests, request_during_a_resize_neither_waits_nor_is_lost);
}
