/* Read-ahead. */
#include "tests/support/rig.h"

static bufpool_prefetcher *prefetcher;

static void open_prefetcher(size_t frames)
{
    rig_open(frames, "lru");
    assert_ok(bufpool_prefetcher_create(rig.file, &rig.store->base, &prefetcher));
}

static size_t request(bufpool_page_id first, size_t count, size_t stride)
{
    bufpool_page_id ids[RIG_PAGES];
    for (size_t i = 0; i < count; i++)
        ids[i] = first + i * stride;
    return bufpool_prefetcher_request(prefetcher, ids, count);
}

static bufpool_status destroy(uint64_t unused)
{
    (void)unused;
    bufpool_prefetcher_destroy(prefetcher);
    return BUFPOOL_OK;
}

START_TEST(only_absent_valid_pages_are_read_and_neighbours_in_one_call)
{
    open_prefetcher(16);
    rig_write(0, 1);
    assert_ok(bufpool_page_delete(rig.file, 1));
    bufpool_page_id ids[] = {0, 1, BUFPOOL_INVALID_PAGE, 4, 2, 3, 3};
    ck_assert_uint_eq(bufpool_prefetcher_request(prefetcher, ids, 7), 3);
    bufpool_prefetcher_destroy(prefetcher);
    rig_use(2, 3, BUFPOOL_LOOKUP);
    ck_assert_uint_eq(rig_read(0), 1);
    ck_assert_uint_eq(rig_reads.calls, 2);
}
END_TEST

START_TEST(scattered_pages_are_read_in_parallel_in_the_background)
{
    open_prefetcher(16);
    memory_store_hold(rig.store, STORE_READ, ANY_PAGE);
    ck_assert_uint_eq(request(0, 8, 10), 8);
    memory_store_await_held(rig.store, 8);
    task *destroying = task_start_blocked(destroy, 0);
    memory_store_release(rig.store);
    assert_ok(task_finish(destroying));
    ck_assert_uint_eq(rig_stats().prefetches, 8);
}
END_TEST

START_TEST(page_is_a_miss_when_read_and_its_first_use_is_no_hit)
{
    open_prefetcher(16);
    request(0, 1, 1);
    bufpool_prefetcher_destroy(prefetcher);
    ck_assert_str_eq(rig_info(0).queue, "spare");
    rig_use(0, 1, _i);
    ck_assert_str_eq(rig_info(0).queue, _i == BUFPOOL_SCAN ? "spare" : "lru");
    bufpool_stats stats = rig_stats();
    ck_assert(stats.misses == 1 && stats.reads == 1 && stats.hits == 0);
    rig_read(0);
    ck_assert_uint_eq(rig_stats().hits, 1);
}
END_TEST

START_TEST(pages_that_leave_unused_are_counted)
{
    open_prefetcher(16);
    request(0, 5, 1);
    bufpool_prefetcher_destroy(prefetcher);
    rig_use(0, 2, BUFPOOL_LOOKUP);
    assert_ok(bufpool_file_evict(rig.file));
    ck_assert_uint_eq(rig_stats().prefetches_unused, 3);
}
END_TEST

START_TEST(fetch_waits_for_the_read_in_flight)
{
    open_prefetcher(16);
    memory_store_hold(rig.store, STORE_READ, 0);
    request(0, 1, 1);
    task *reader = task_start_blocked(rig_try_read, 0);
    memory_store_release(rig.store);
    assert_ok(task_finish(reader));
    bufpool_prefetcher_destroy(prefetcher);
    ck_assert_uint_eq(rig_reads.calls, 1);
}
END_TEST

START_TEST(failed_read_leaves_only_its_own_page_absent)
{
    open_prefetcher(16);
    memory_store_fail(rig.store, STORE_READ, RIG_PAGES - 3, BUFPOOL_IO);
    ck_assert_uint_eq(request(RIG_PAGES - 4, 6, 1), 6);
    bufpool_prefetcher_destroy(prefetcher);
    ck_assert_uint_eq(rig_stats().frames, 3);
    ck_assert_uint_eq(rig_stats().prefetches_unused, 0);
    ck_assert(!rig_has(RIG_PAGES - 3));
    rig_use(RIG_PAGES - 2, 2, BUFPOOL_LOOKUP);
}
END_TEST

START_TEST(read_in_flight_is_dropped_by_a_discard)
{
    open_prefetcher(16);
    memory_store_hold(rig.store, STORE_READ, 0);
    request(0, 1, 1);
    memory_store_await_held(rig.store, 1);
    page_fill(memory_store_page(rig.store, 0), RIG_PAGE_SIZE, 0, 1);
    bufpool_pages_discard(rig.file, 0, 0);
    memory_store_release(rig.store);
    ck_assert_uint_eq(rig_read(0), 1);
    bufpool_prefetcher_destroy(prefetcher);
    ck_assert_uint_eq(rig_stats().frames, 1);
}
END_TEST

START_TEST(window_is_the_free_memory_or_else_the_share_of_scans)
{
    open_prefetcher(128);
    rig_use(0, 28, BUFPOOL_LOOKUP);
    ck_assert_uint_eq(bufpool_prefetcher_window(prefetcher), 100);
    rig_use(0, 128, BUFPOOL_LOOKUP);
    ck_assert_uint_eq(bufpool_prefetcher_window(prefetcher), 4);
    ck_assert_uint_eq(request(200, 4, 1), 4);
    bufpool_prefetcher_destroy(prefetcher);
    ck_assert_uint_eq(rig_count_resident(200, 4), 4);
}
END_TEST

START_TEST(long_request_does_not_push_hot_pages_out)
{
    open_prefetcher(128);
    rig_use(0, 128, BUFPOOL_LOOKUP);
    for (int round = 0; round < 3; round++) {
        ck_assert_uint_eq(request(BUFPOOL_PAGE_ID(1, round * 4), 200, 1), 4);
        bufpool_prefetcher_wait(prefetcher);
    }
    bufpool_prefetcher_destroy(prefetcher);
    ck_assert_uint_eq(rig_count_resident(0, 128), 124);
}
END_TEST

START_TEST(request_neither_writes_a_victim_nor_goes_over_budget)
{
    open_prefetcher(2);
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    rig_write(1, 1);
    ck_assert_uint_eq(request(10, 3, 1), 0);
    bufpool_prefetcher_destroy(prefetcher);
    ck_assert_uint_eq(rig_writes.calls, 0);
    ck_assert_uint_eq(rig_stats().frames, 2);
    rig_unpin(frame);
}
END_TEST

START_TEST(miss_waits_for_read_ahead_rather_than_find_the_pool_full)
{
    open_prefetcher(2);
    memory_store_hold(rig.store, STORE_READ, 0);
    ck_assert_uint_eq(request(0, 2, 1), 2);
    task *reader = task_start_blocked(rig_try_read, 9);
    memory_store_release(rig.store);
    assert_ok(task_finish(reader));
    bufpool_prefetcher_destroy(prefetcher);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_close);
    tcase_add_test(tests, only_absent_valid_pages_are_read_and_neighbours_in_one_call);
    tcase_add_test(tests, scattered_pages_are_read_in_parallel_in_the_background);
    tcase_add_loop_test(tests, page_is_a_miss_when_read_and_its_first_use_is_no_hit, 0, 4);
    tcase_add_test(tests, pages_that_leave_unused_are_counted);
    tcase_add_test(tests, fetch_waits_for_the_read_in_flight);
    tcase_add_test(tests, failed_read_leaves_only_its_own_page_absent);
    tcase_add_test(tests, read_in_flight_is_dropped_by_a_discard);
    tcase_add_test(tests, window_is_the_free_memory_or_else_the_share_of_scans);
    tcase_add_test(tests, long_request_does_not_push_hot_pages_out);
    tcase_add_test(tests, request_neither_writes_a_victim_nor_goes_over_budget);
    tcase_add_test(tests, miss_waits_for_read_ahead_rather_than_find_the_pool_full);
}
