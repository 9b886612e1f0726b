/* Who waits for whom: latches, and I/O that is held at a gate. */
#include "bufpool/eviction/core.h"
#include "tests/support/rig.h"

static bufpool_status flush_page(bufpool_page_id id)
{
    return bufpool_page_flush(rig.file, id);
}

static bufpool_status flush_pool(uint64_t unused)
{
    (void)unused;
    return bufpool_flush(rig.pool);
}

static bufpool_status close_file(uint64_t unused)
{
    (void)unused;
    return bufpool_file_close(rig.file);
}

static bufpool_status delete_page(bufpool_page_id id)
{
    return bufpool_page_delete(rig.file, id);
}

static bufpool_status unpin_dirty(bufpool_page_id id)
{
    return bufpool_page_unpin(rig.file, id, true);
}

START_TEST(readers_share_a_page)
{
    rig_open(2, NULL);
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    assert_ok(task_finish(task_start(rig_try_read, 0)));
    rig_unpin(frame);
}
END_TEST

START_TEST(writer_waits_for_the_last_reader_and_readers_still_nest)
{
    rig_open(2, NULL);
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    task *writer = task_start_blocked(rig_try_update, 0);
    rig_pin(0, BUFPOOL_SHARED);
    rig_unpin(frame);
    ck_assert_uint_eq(rig_frame_version(frame), 0);
    rig_unpin(frame);
    assert_ok(task_finish(writer));
    ck_assert_uint_eq(rig_read(0), 1);
}
END_TEST

START_TEST(readers_and_writers_wait_for_a_writer)
{
    rig_open(2, NULL);
    bufpool_frame *frame = rig_pin(0, BUFPOOL_EXCLUSIVE);
    memset(bufpool_frame_data(frame), 0xff, 100);
    task *waiters[] = {task_start_blocked(rig_try_read, 0), task_start_blocked(rig_try_update, 0),
                       task_start_blocked(rig_try_update, 0)};
    page_fill(bufpool_frame_data(frame), RIG_PAGE_SIZE, 0, 10);
    assert_ok(bufpool_frame_unpin(frame, true));
    for (size_t i = 0; i < 3; i++)
        assert_ok(task_finish(waiters[i]));
    ck_assert_uint_eq(rig_read(0), 12);
}
END_TEST

START_TEST(new_page_is_latched_exclusively)
{
    rig_open(2, NULL);
    bufpool_page_id id;
    bufpool_frame *frame;
    assert_ok(bufpool_page_new(rig.file, 0, &id, &frame));
    task *reader = task_start_blocked(rig_try_read, id);
    page_fill(bufpool_frame_data(frame), RIG_PAGE_SIZE, id, 1);
    rig_unpin(frame);
    assert_ok(task_finish(reader));
}
END_TEST

START_TEST(another_thread_may_release_a_pin)
{
    rig_open(1, NULL);
    rig_pin(0, BUFPOOL_EXCLUSIVE);
    assert_ok(task_finish(task_start(unpin_dirty, 0)));
    rig_read(1);
    ck_assert_uint_eq(rig_writes.calls, 1);
}
END_TEST

START_TEST(hits_go_on_while_the_pool_lock_is_held)
{
    rig_open(2, NULL);
    rig_use(0, 2, BUFPOOL_LOOKUP);
    rig_read(0);
    lock_take(&rig.pool->lock);
    for (int i = 0; i < 10000; i++)
        assert_ok(i % 2 ? rig_try_read(0) : rig_try_update(1));
    lock_release(&rig.pool->lock);
    ck_assert_uint_eq(rig_stats().hits, 10001);
}
END_TEST

/* The two halves of a hit, with an eviction or a rename between them. */
START_TEST(pin_fails_if_its_frame_has_changed_pages_since_the_search)
{
    rig_open(1, "lru");
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    if (_i == 0)
        rig_unpin(frame);
    uint64_t state = frame_state(frame);
    if (_i == 0)
        rig_read(1);
    else
        bufpool_frame_rename(frame, 1);
    ck_assert_ptr_eq(table_find(&rig.pool->residents.table, rig.file, 1).frame, frame);
    ck_assert(!frame_try_latch_shared(frame, state));
    if (_i == 1)
        rig_unpin(frame);
}
END_TEST

static pthread_barrier_t everyone;

static bufpool_status hit_among_many(bufpool_page_id id)
{
    bufpool_status status = rig_try_read(0);
    pthread_barrier_wait(&everyone);
    return status == BUFPOOL_OK ? rig_try_update(id) : status;
}

START_TEST(threads_beyond_the_numbered_ones_are_served_and_counted)
{
    enum { THREADS = THREAD_UNNUMBERED + 20 };
    rig_open(2, NULL);
    rig_use(0, 2, BUFPOOL_LOOKUP);
    pthread_barrier_init(&everyone, NULL, THREADS);
    task *tasks[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        tasks[i] = task_start(hit_among_many, 1);
    for (size_t i = 0; i < THREADS; i++)
        assert_ok(task_finish(tasks[i]));
    ck_assert_uint_eq(rig_stats().hits, 2 * THREADS);
    ck_assert_uint_eq(rig_read(1), THREADS);
}
END_TEST

START_TEST(misses_on_different_pages_overlap)
{
    rig_open(8, NULL);
    memory_store_hold(rig.store, STORE_READ, ANY_PAGE);
    task *readers[8];
    for (size_t i = 0; i < 8; i++)
        readers[i] = task_start(rig_try_read, i);
    memory_store_await_held(rig.store, 8);
    memory_store_release(rig.store);
    for (size_t i = 0; i < 8; i++)
        assert_ok(task_finish(readers[i]));
}
END_TEST

START_TEST(misses_on_one_page_make_one_read)
{
    rig_open(8, NULL);
    memory_store_hold(rig.store, STORE_READ, 0);
    task *readers[4];
    for (size_t i = 0; i < 4; i++)
        readers[i] = task_start_blocked(i % 2 ? rig_try_update : rig_try_read, 0);
    memory_store_release(rig.store);
    for (size_t i = 0; i < 4; i++)
        assert_ok(task_finish(readers[i]));
    ck_assert_uint_eq(rig_reads.calls, 1);
    ck_assert_uint_eq(rig_stats().misses, 1);
    ck_assert_uint_eq(rig_read(0), 2);
}
END_TEST

START_TEST(waiters_for_a_failed_read_never_see_its_bytes)
{
    rig_open(8, NULL);
    memory_store_hold(rig.store, STORE_READ, 0);
    task *first = task_start_blocked(rig_try_read, 0);
    task *second = task_start_blocked(rig_try_read, 0);
    memory_store_fail(rig.store, STORE_READ, 0, BUFPOOL_IO);
    memory_store_release(rig.store);
    assert_status(task_finish(first), BUFPOOL_IO);
    assert_status(task_finish(second), BUFPOOL_IO);
    ck_assert_uint_eq(rig_stats().frames, 0);
}
END_TEST

START_TEST(pool_stays_usable_during_a_read_and_a_write)
{
    rig_open(4, "lru");
    rig_write(0, 1);
    rig_use(1, 3, BUFPOOL_LOOKUP);
    memory_store_hold(rig.store, STORE_WRITE, 0);
    memory_store_hold(rig.store, STORE_READ, 11);
    task *evicting = task_start(rig_try_read, 10);
    memory_store_await_held(rig.store, 1);
    task *reading = task_start(rig_try_read, 11);
    memory_store_await_held(rig.store, 2);

    ck_assert_uint_eq(rig_read(0), 1);
    for (bufpool_page_id id = 20; id < 30; id++)
        rig_write(id, 1);
    assert_ok(bufpool_policy_set(rig.pool, "clock"));
    assert_ok(bufpool_resize(rig.pool, 5 * RIG_PAGE_SIZE));
    memory_store_release(rig.store);
    assert_ok(task_finish(evicting));
    assert_ok(task_finish(reading));
}
END_TEST

START_TEST(writer_waits_while_its_page_is_written_back)
{
    rig_open(2, NULL);
    rig_write(0, 1);
    memory_store_hold(rig.store, STORE_WRITE, 0);
    task *flushing = task_start_blocked(flush_page, 0);
    task *writer = task_start_blocked(rig_try_update, 0);
    memory_store_release(rig.store);
    assert_ok(task_finish(flushing));
    assert_ok(task_finish(writer));
    ck_assert_uint_eq(memory_store_version(rig.store, 0), 1);
    ck_assert(rig_info(0).dirty);
}
END_TEST

START_TEST(dirty_unpin_during_a_write_keeps_the_page_dirty)
{
    rig_open(2, NULL);
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    memory_store_hold(rig.store, STORE_WRITE, 0);
    task *flushing = task_start(flush_page, 0);
    memory_store_await_held(rig.store, 1);
    assert_ok(bufpool_frame_unpin(frame, true));
    memory_store_release(rig.store);
    assert_ok(task_finish(flushing));
    ck_assert(rig_info(0).dirty);
}
END_TEST

START_TEST(flush_waits_for_another_threads_exclusive_latch)
{
    rig_open(2, NULL);
    rig_write(0, 1);
    bufpool_frame *frame = rig_pin(0, BUFPOOL_EXCLUSIVE);
    task *flushing = task_start_blocked(_i ? flush_pool : flush_page, 0);
    page_fill(bufpool_frame_data(frame), RIG_PAGE_SIZE, 0, 2);
    assert_ok(bufpool_frame_unpin(frame, true));
    assert_ok(task_finish(flushing));
    ck_assert_uint_eq(memory_store_version(rig.store, 0), 2);
}
END_TEST

static bufpool_status latch_and_leave(bufpool_page_id id)
{
    bufpool_frame *frame;
    return bufpool_page_fetch(rig.file, id, BUFPOOL_EXCLUSIVE, BUFPOOL_LOOKUP, &frame);
}

START_TEST(flush_waits_for_a_latch_that_an_ended_thread_took)
{
    rig_open(2, NULL);
    rig_write(0, 1);
    assert_ok(task_finish(task_start(latch_and_leave, 0)));
    task *flushing = task_start_blocked(_i ? flush_pool : flush_page, 0);
    ck_assert_uint_eq(rig_writes.calls, 0);
    assert_ok(unpin_dirty(0));
    assert_ok(task_finish(flushing));
}
END_TEST

START_TEST(flush_reaches_a_latched_page_after_another_has_failed)
{
    rig_open(2, NULL);
    rig_write(0, 1);
    rig_write(5, 1);
    memory_store_fail(rig.store, STORE_WRITE, 0, BUFPOOL_IO);
    bufpool_frame *frame = rig_pin(5, BUFPOOL_EXCLUSIVE);
    task *flushing = task_start_blocked(flush_pool, 0);
    rig_unpin(frame);
    assert_status(task_finish(flushing), BUFPOOL_IO);
    ck_assert_uint_eq(memory_store_version(rig.store, 5), 1);
}
END_TEST

START_TEST(flush_does_not_trust_a_write_that_is_still_in_flight)
{
    rig_open(2, NULL);
    rig_write(0, 1);
    memory_store_hold(rig.store, STORE_WRITE, 0);
    task *first = task_start_blocked(flush_page, 0);
    task *second = task_start_blocked(flush_pool, 0);
    memory_store_fail(rig.store, STORE_WRITE, 0, BUFPOOL_IO);
    memory_store_release(rig.store);
    assert_status(task_finish(first), BUFPOOL_IO);
    assert_status(task_finish(second), BUFPOOL_IO);
}
END_TEST

START_TEST(miss_waits_for_a_frame_that_is_only_being_written)
{
    rig_open(1, NULL);
    rig_write(0, 1);
    memory_store_hold(rig.store, STORE_WRITE, 0);
    task *flushing = task_start_blocked(flush_page, 0);
    task *reader = task_start_blocked(rig_try_read, 1);
    memory_store_release(rig.store);
    assert_ok(task_finish(flushing));
    assert_ok(task_finish(reader));
}
END_TEST

START_TEST(unpin_ends_the_wait_of_a_miss_for_a_write)
{
    rig_open(2, NULL);
    rig_write(0, 1);
    bufpool_frame *frame = rig_pin(1, BUFPOOL_SHARED);
    memory_store_hold(rig.store, STORE_WRITE, 0);
    task *flushing = task_start_blocked(flush_page, 0);
    task *reader = task_start_blocked(rig_try_read, 2);
    rig_unpin(frame);
    assert_ok(task_finish(reader));
    memory_store_release(rig.store);
    assert_ok(task_finish(flushing));
}
END_TEST

START_TEST(deleting_and_closing_wait_for_a_write)
{
    rig_open(2, NULL);
    rig_write(0, 1);
    memory_store_hold(rig.store, STORE_WRITE, 0);
    task *flushing = task_start_blocked(flush_pool, 0);
    task *removing = task_start_blocked(_i ? close_file : delete_page, 0);
    memory_store_release(rig.store);
    assert_ok(task_finish(flushing));
    assert_ok(task_finish(removing));
    ck_assert_uint_eq(rig_stats().frames, 0);
}
END_TEST

START_TEST(page_deleted_while_its_fetch_makes_room_stays_deleted)
{
    rig_open(1, NULL);
    rig_write(0, 1);
    memory_store_hold(rig.store, STORE_WRITE, 0);
    task *reader = task_start(rig_try_read, 1);
    memory_store_await_held(rig.store, 1);
    assert_ok(bufpool_page_delete(rig.file, 1));
    memory_store_release(rig.store);
    assert_status(task_finish(reader), BUFPOOL_INVALID);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_close);
    tcase_add_test(tests, readers_share_a_page);
    tcase_add_test(tests, writer_waits_for_the_last_reader_and_readers_still_nest);
    tcase_add_test(tests, readers_and_writers_wait_for_a_writer);
    tcase_add_test(tests, new_page_is_latched_exclusively);
    tcase_add_test(tests, another_thread_may_release_a_pin);
    tcase_add_test(tests, hits_go_on_while_the_pool_lock_is_held);
    tcase_add_loop_test(tests, pin_fails_if_its_frame_has_changed_pages_since_the_search, 0, 2);
    tcase_add_test(tests, threads_beyond_the_numbered_ones_are_served_and_counted);
    tcase_add_test(tests, misses_on_different_pages_overlap);
    tcase_add_test(tests, misses_on_one_page_make_one_read);
    tcase_add_test(tests, waiters_for_a_failed_read_never_see_its_bytes);
    tcase_add_test(tests, pool_stays_usable_during_a_read_and_a_write);
    tcase_add_test(tests, writer_waits_while_its_page_is_written_back);
    tcase_add_test(tests, dirty_unpin_during_a_write_keeps_the_page_dirty);
    tcase_add_loop_test(tests, flush_waits_for_another_threads_exclusive_latch, 0, 2);
    tcase_add_loop_test(tests, flush_waits_for_a_latch_that_an_ended_thread_took, 0, 2);
    tcase_add_test(tests, flush_reaches_a_latched_page_after_another_has_failed);
    tcase_add_test(tests, flush_does_not_trust_a_write_that_is_still_in_flight);
    tcase_add_test(tests, miss_waits_for_a_frame_that_is_only_being_written);
    tcase_add_test(tests, unpin_ends_the_wait_of_a_miss_for_a_write);
    tcase_add_loop_test(tests, deleting_and_closing_wait_for_a_write, 0, 2);
    tcase_add_test(tests, page_deleted_while_its_fetch_makes_room_stays_deleted);
}
