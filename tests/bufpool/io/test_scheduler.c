/* The disk scheduler on its own. */
#include "tests/support/rig.h"

#include <signal.h>
#include <stdlib.h>

#define PAGE_SIZE 512
#define PAGES 200

static bufpool_scheduler *scheduler;
static memory_store *store;
static bufpool_request requests[PAGES];
static uint64_t buffers[PAGES][PAGE_SIZE / sizeof(uint64_t)];
static size_t count;

static void start(unsigned workers)
{
    count = 0;
    store = memory_store_create(PAGE_SIZE, 2, PAGES, PAGES);
    assert_ok(bufpool_scheduler_create(workers, &scheduler));
}

static void stop(void)
{
    bufpool_scheduler_destroy(scheduler);
    memory_store_destroy(store);
}

static bufpool_request *add_read(bufpool_page_id page)
{
    requests[count] = (bufpool_request){
        .store = &store->base, .page = page, .data = buffers[count], .page_size = PAGE_SIZE};
    return &requests[count++];
}

static bufpool_request *add_write(bufpool_page_id page, uint64_t version)
{
    bufpool_request *request = add_read(page);
    request->write = true;
    page_fill(request->data, PAGE_SIZE, page, version);
    return request;
}

static uint64_t version_read(const bufpool_request *request)
{
    return page_version(request->data, PAGE_SIZE, request->page);
}

static void submit_all(void)
{
    assert_ok(bufpool_scheduler_submit(scheduler, requests, count));
}

static void wait_for_all(void)
{
    for (size_t i = 0; i < count; i++)
        assert_ok(bufpool_scheduler_wait(scheduler, &requests[i]));
}

static bufpool_status run_all(uint64_t unused)
{
    (void)unused;
    return bufpool_scheduler_run(scheduler, requests, count);
}

static bufpool_status destroy(uint64_t unused)
{
    (void)unused;
    bufpool_scheduler_destroy(scheduler);
    scheduler = NULL;
    return BUFPOOL_OK;
}

typedef struct completion {
    bufpool_status status;
    bool has_message, signals_blocked;
} completion;

static void record_and_free(bufpool_request *request)
{
    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    *(completion *)request->context =
        (completion){request->status, strcmp(bufpool_error_message(), "injected") == 0,
                     sigismember(&blocked, SIGINT) == 1};
    free(request);
}

START_TEST(each_request_gets_its_own_result_and_message)
{
    start(0);
    memory_store_fail(store, STORE_WRITE, 5, BUFPOOL_DISK_FULL);
    add_write(5, 1);
    add_write(9, 1);
    submit_all();
    assert_ok(bufpool_scheduler_wait(scheduler, &requests[1]));
    assert_status(bufpool_scheduler_wait(scheduler, &requests[0]), BUFPOOL_DISK_FULL);
    assert_message_has("injected");
    ck_assert_uint_eq(memory_store_version(store, 9), 1);
}
END_TEST

START_TEST(callback_gets_the_result_on_a_worker_that_takes_no_signals)
{
    start(0);
    memory_store_fail(store, STORE_READ, 5, BUFPOOL_IO);
    completion seen = {0};
    bufpool_request *request = malloc(sizeof *request);
    *request = *add_read(5);
    request->done = record_and_free;
    request->context = &seen;
    assert_ok(bufpool_scheduler_submit(scheduler, request, 1));
    destroy(0);
    ck_assert(seen.status == BUFPOOL_IO && seen.has_message && seen.signals_blocked);
}
END_TEST

START_TEST(different_pages_run_in_parallel_on_no_more_than_the_workers)
{
    start(4);
    memory_store_hold(store, STORE_READ, ANY_PAGE);
    for (size_t i = 0; i < 10; i++)
        assert_ok(bufpool_scheduler_submit(scheduler, add_read(2 * i), 1));
    memory_store_await_held(store, 4);
    memory_store_release(store);
    wait_for_all();

    const store_call *log = store->side[STORE_READ].log;
    size_t threads = 0;
    for (size_t i = 0; i < count; i++) {
        size_t first = 0;
        while (!pthread_equal(log[first].thread, log[i].thread))
            first++;
        threads += first == i;
    }
    ck_assert_uint_eq(threads, 4);
}
END_TEST

START_TEST(run_that_is_split_by_a_busy_page_still_goes_in_parallel)
{
    start(4);
    memory_store_hold(store, STORE_WRITE, ANY_PAGE);
    add_write(1, 1);
    submit_all();
    memory_store_await_held(store, 1);
    for (size_t page = 0; page < 3; page++)
        add_write(page, 2);
    assert_ok(bufpool_scheduler_submit(scheduler, requests + 1, 3));
    memory_store_await_held(store, 3);
    memory_store_release(store);
    wait_for_all();
    ck_assert_uint_eq(memory_store_version(store, 1), 2);
}
END_TEST

START_TEST(requests_for_one_page_keep_their_order_while_others_pass)
{
    start(8);
    memory_store_hold(store, STORE_WRITE, 3);
    for (uint64_t version = 1; version <= 20; version++) {
        add_write(3, version);
        add_read(3);
    }
    submit_all();
    memory_store_await_held(store, 1);
    assert_ok(bufpool_scheduler_submit(scheduler, add_read(50), 1));
    assert_ok(bufpool_scheduler_wait(scheduler, &requests[--count]));
    ck_assert_uint_eq(store->side[STORE_READ].calls, 1);
    memory_store_release(store);
    wait_for_all();
    for (size_t i = 1; i < count; i += 2)
        ck_assert_uint_eq(version_read(&requests[i]), (i + 1) / 2);
}
END_TEST

START_TEST(neighbours_merge_whatever_their_order_and_whoever_queued_them)
{
    static const bufpool_page_id pages[] = {13, 11, 14, 10, 12};
    start(1);
    memory_store_hold(store, STORE_READ, 0);
    assert_ok(bufpool_scheduler_submit(scheduler, add_read(0), 1));
    memory_store_await_held(store, 1);
    for (size_t i = 0; i < 5; i++)
        assert_ok(bufpool_scheduler_submit(scheduler, add_write(pages[i], 1), 1));
    memory_store_release(store);
    wait_for_all();
    ck_assert_uint_eq(store->side[STORE_WRITE].calls, 1);
    for (size_t i = 0; i < 5; i++)
        ck_assert_uint_eq(memory_store_version(store, pages[i]), 1);
}
END_TEST

START_TEST(long_run_is_cut_into_a_few_calls)
{
    start(0);
    for (size_t page = PAGES; page-- > 0;)
        add_write(page, 1);
    assert_ok(run_all(0));
    ck_assert_uint_eq(store->side[STORE_WRITE].calls, 4);
    for (size_t page = 0; page < PAGES; page++)
        assert_quietly(memory_store_version(store, page) == 1);
}
END_TEST

START_TEST(reads_writes_stores_and_segments_do_not_merge)
{
    start(0);
    memory_store *other = memory_store_create(PAGE_SIZE, 1, 4, 4);
    add_read(BUFPOOL_PAGE_ID(1, 0) - 1);
    add_read(BUFPOOL_PAGE_ID(1, 0));
    add_read(0);
    add_write(1, 1);
    add_write(2, 1)->store = &other->base;
    assert_status(run_all(0), BUFPOOL_PAST_END);
    ck_assert_uint_eq(store->side[STORE_READ].calls, 3);
    ck_assert_uint_eq(store->side[STORE_WRITE].pages, 1);
    ck_assert_uint_eq(memory_store_version(other, 2), 1);
    memory_store_destroy(other);
}
END_TEST

START_TEST(unreadable_page_does_not_fail_its_neighbours)
{
    start(0);
    memory_store_fail(store, STORE_READ, PAGES - 2, BUFPOOL_CORRUPT);
    for (size_t page = PAGES - 3; page <= PAGES; page++)
        add_read(page);
    assert_status(run_all(0), BUFPOOL_CORRUPT);
    assert_message_has("injected");
    assert_status(requests[3].status, BUFPOOL_PAST_END);
    ck_assert(requests[0].status == BUFPOOL_OK && version_read(&requests[0]) == 0);
    ck_assert(requests[2].status == BUFPOOL_OK && version_read(&requests[2]) == 0);
}
END_TEST

START_TEST(shutdown_finishes_what_is_queued)
{
    start(2);
    memory_store_hold(store, STORE_WRITE, ANY_PAGE);
    for (size_t i = 0; i < 100; i++)
        add_write(i % 10 * 2, i / 10 + 1);
    submit_all();
    task *stopping = task_start_blocked(destroy, 0);
    memory_store_release(store);
    assert_ok(task_finish(stopping));
    for (size_t page = 0; page < 20; page += 2)
        ck_assert_uint_eq(memory_store_version(store, page), 10);
}
END_TEST

START_TEST(running_one_call_needs_no_other_thread)
{
    start(0);
    add_read(0);
    add_read(1);
    assert_ok(run_all(0));
    ck_assert(pthread_equal(store->side[STORE_READ].log[0].thread, pthread_self()));
}
END_TEST

START_TEST(running_shares_scattered_calls_with_the_workers)
{
    start(3);
    memory_store_hold(store, STORE_WRITE, ANY_PAGE);
    for (size_t i = 0; i < 4; i++)
        add_write(2 * i, 1);
    task *running = task_start(run_all, 0);
    memory_store_await_held(store, 4);
    memory_store_release(store);
    assert_ok(task_finish(running));
}
END_TEST

START_TEST(caller_only_store_is_used_by_the_caller_alone)
{
    start(0);
    store->methods.caller_only = true;
    for (size_t i = 0; i < 20; i++)
        add_write(i % 10 * 2, i);
    assert_status(bufpool_scheduler_submit(scheduler, requests, count), BUFPOOL_INVALID);
    assert_ok(run_all(0));
    for (size_t i = 0; i < 20; i++)
        ck_assert(pthread_equal(store->side[STORE_WRITE].log[i].thread, pthread_self()));
    ck_assert_uint_eq(memory_store_version(store, 0), 10);
}
END_TEST

START_TEST(one_bad_request_means_that_none_is_queued)
{
    start(0);
    add_write(0, 1);
    bufpool_request *bad = add_read(_i == 0 ? BUFPOOL_INVALID_PAGE : 1);
    bad->data = _i == 1 ? NULL : bad->data;
    bad->store = _i == 2 ? NULL : bad->store;
    bad->page_size = _i == 3 ? 0 : bad->page_size;
    assert_status(bufpool_scheduler_submit(scheduler, requests, count), BUFPOOL_INVALID);
    assert_status(run_all(0), BUFPOOL_INVALID);
    assert_message_has("request 1");
    destroy(0);
    ck_assert_uint_eq(store->side[STORE_WRITE].calls, 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, stop);
    tcase_add_test(tests, each_request_gets_its_own_result_and_message);
    tcase_add_test(tests, callback_gets_the_result_on_a_worker_that_takes_no_signals);
    tcase_add_test(tests, different_pages_run_in_parallel_on_no_more_than_the_workers);
    tcase_add_test(tests, run_that_is_split_by_a_busy_page_still_goes_in_parallel);
    tcase_add_test(tests, requests_for_one_page_keep_their_order_while_others_pass);
    tcase_add_test(tests, neighbours_merge_whatever_their_order_and_whoever_queued_them);
    tcase_add_test(tests, long_run_is_cut_into_a_few_calls);
    tcase_add_test(tests, reads_writes_stores_and_segments_do_not_merge);
    tcase_add_test(tests, unreadable_page_does_not_fail_its_neighbours);
    tcase_add_test(tests, shutdown_finishes_what_is_queued);
    tcase_add_test(tests, running_one_call_needs_no_other_thread);
    tcase_add_test(tests, running_shares_scattered_calls_with_the_workers);
    tcase_add_test(tests, caller_only_store_is_used_by_the_caller_alone);
    tcase_add_loop_test(tests, one_bad_request_means_that_none_is_queued, 0, 4);
}
