/* A request for memory that comes while another thread is resizing the pool (rule P6). */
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

void add_tests(TCase *tests)
{
    tcase_add_test(tests, request_during_a_resize_neither_waits_nor_is_lost);
}
