/* A pool in a forked child, which has none of the parent's threads. */
#include "tests/support/rig.h"

#include <sys/wait.h>
#include <unistd.h>

static bufpool_prefetcher *prefetcher;

static bufpool_status flush_page(bufpool_page_id id)
{
    return bufpool_page_flush(rig.file, id);
}

static void run_in_child(void (*body)(void))
{
    bufpool_fork_prepare(rig.pool);
    pid_t child = check_fork();
    if (child == 0) {
        bufpool_fork_child(rig.pool);
        memory_store_forget_held(rig.store);
        body();
        _exit(0);
    }
    bufpool_fork_parent(rig.pool);
    int status = -1;
    ck_assert_int_eq(waitpid(child, &status, 0), child);
    ck_assert_int_eq(status, 0);
}

static void read_ahead(bufpool_page_id id)
{
    ck_assert_uint_eq(bufpool_prefetcher_request(prefetcher, &id, 1), 1);
}

static void read_ahead_and_destroy(void)
{
    bufpool_stats_reset(rig.pool);
    read_ahead(20);
    bufpool_prefetcher_destroy(prefetcher);
    ck_assert_uint_eq(rig_stats().prefetches, 1);
    rig_use(0, 30, BUFPOOL_LOOKUP);
    assert_ok(bufpool_destroy(rig.pool));
}

static void find_the_write_undone(void)
{
    ck_assert(rig_info(0).dirty);
    assert_ok(rig_try_update(0));
    ck_assert(!rig_has(1) && !rig_has(2));
    read_ahead_and_destroy();
    ck_assert_uint_eq(memory_store_version(rig.store, 0), 2);
}

static void find_the_pin_kept(void)
{
    rig_use(1, 10, BUFPOOL_LOOKUP);
    ck_assert_uint_eq(rig_info(0).pins, 1);
}

START_TEST(child_starts_workers_of_its_own)
{
    rig_open(8, NULL);
    assert_ok(bufpool_prefetcher_create(rig.file, &rig.store->base, &prefetcher));
    read_ahead(1);
    bufpool_prefetcher_wait(prefetcher);
    run_in_child(read_ahead_and_destroy);
    read_ahead(2);
    bufpool_prefetcher_destroy(prefetcher);
    ck_assert_uint_eq(rig_stats().prefetches, 2);
}
END_TEST

START_TEST(child_waits_for_none_of_the_parents_reads_and_writes)
{
    rig_open(8, NULL);
    rig_write(0, 1);
    memory_store_hold(rig.store, STORE_READ, ANY_PAGE);
    memory_store_hold(rig.store, STORE_WRITE, ANY_PAGE);
    assert_ok(bufpool_prefetcher_create(rig.file, &rig.store->base, &prefetcher));
    read_ahead(2);
    task *writing = task_start(flush_page, 0);
    task *reading = task_start(rig_try_read, 1);
    memory_store_await_held(rig.store, 3);
    task *waiting = task_start_blocked(rig_try_update, 0);

    run_in_child(find_the_write_undone);
    memory_store_release(rig.store);
    assert_ok(task_finish(writing));
    assert_ok(task_finish(reading));
    assert_ok(task_finish(waiting));
    bufpool_prefetcher_destroy(prefetcher);
}
END_TEST

START_TEST(pinned_page_stays_pinned_in_the_child)
{
    rig_open(2, NULL);
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    run_in_child(find_the_pin_kept);
    rig_unpin(frame);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_close);
    tcase_add_test(tests, child_starts_workers_of_its_own);
    tcase_add_test(tests, child_waits_for_none_of_the_parents_reads_and_writes);
    tcase_add_test(tests, pinned_page_stays_pinned_in_the_child);
}
