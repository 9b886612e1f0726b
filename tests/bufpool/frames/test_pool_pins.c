/* Marked pins, pins with no latch, fairness to writers, and fetching or creating. */
#include "bufpool/eviction/core.h"
#include "tests/support/rig.h"

static bufpool_frame *held;

/* The first fetch misses, the second makes the frame markable, and the third marks it. */
static bufpool_frame *pin_by_mark(bufpool_page_id id)
{
    rig_read(id);
    rig_read(id);
    bufpool_frame *frame = rig_pin(id, BUFPOOL_SHARED);
    ck_assert_uint_eq(frame_state(frame) & FRAME_READERS, 0);
    return frame;
}

static bufpool_status unpin(bufpool_page_id id)
{
    return bufpool_page_unpin(rig.file, id, false);
}

static bufpool_status try_latch(uint64_t latch)
{
    bufpool_status status = bufpool_frame_try_latch(held, (bufpool_latch)latch);
    return status == BUFPOOL_OK ? bufpool_frame_unlatch(held, false) : status;
}

static bufpool_status latch_shared(uint64_t unused)
{
    (void)unused;
    return bufpool_frame_latch(held, BUFPOOL_SHARED);
}

static bufpool_status expect_update(bufpool_page_id id)
{
    return rig_read(id) == 1 ? BUFPOOL_OK : BUFPOOL_CORRUPT;
}

static void hold(bufpool_page_id id)
{
    assert_ok(bufpool_page_pin(rig.file, id, BUFPOOL_LOOKUP, &held));
}

static bool is_zeroed(const bufpool_frame *frame)
{
    static const char zeros[RIG_PAGE_SIZE];
    return memcmp(bufpool_frame_data(frame), zeros, sizeof zeros) == 0;
}

START_TEST(hit_leaves_the_frames_header_unchanged)
{
    rig_open(2, NULL);
    rig_unpin(pin_by_mark(0));
    bufpool_frame *frame = table_find(&rig.pool->residents.table, rig.file, 0).frame;
    uint64_t before = frame_state(frame);
    rig_pin(0, BUFPOOL_SHARED);
    ck_assert_uint_eq(frame_state(frame), before);
    rig_unpin(frame);
    ck_assert_uint_eq(frame_state(frame), before);
}
END_TEST

START_TEST(marked_page_is_as_pinned_as_any)
{
    rig_open(1, NULL);
    bufpool_frame *frame = pin_by_mark(0);
    if (_i == 0)
        ck_assert_int_eq(rig_try_read(1), BUFPOOL_FULL);
    else if (_i == 1)
        ck_assert_int_eq(bufpool_page_delete(rig.file, 0), BUFPOOL_PINNED);
    else if (_i == 2)
        ck_assert_int_eq(bufpool_file_evict(rig.file), BUFPOOL_PINNED);
    else if (_i == 3)
        ck_assert_uint_eq(rig_stats().pinned_frames, 1);
    else
        ck_assert_uint_eq(rig_info(0).pins, 1);
    rig_unpin(frame);
    ck_assert_int_eq(bufpool_frame_unpin(frame, false), BUFPOOL_NOT_PINNED);
    rig_read(1);
}
END_TEST

START_TEST(another_thread_may_release_a_marked_pin)
{
    rig_open(1, NULL);
    pin_by_mark(0);
    assert_ok(task_finish(task_start(unpin, 0)));
    ck_assert_int_eq(unpin(0), BUFPOOL_NOT_PINNED);
    rig_read(1);
}
END_TEST

START_TEST(stalled_reader_keeps_only_its_own_page)
{
    rig_open(8, NULL);
    bufpool_frame *frame = pin_by_mark(0);
    bufpool_pages_discard(rig.file, 0, 0);
    for (int round = 0; round < 5; round++)
        rig_use(0, RIG_PAGES, BUFPOOL_LOOKUP);
    ck_assert_uint_eq(rig_stats().frames, 8);
    ck_assert_uint_eq(page_version(bufpool_frame_data(frame), RIG_PAGE_SIZE, 0), 0);
    rig_unpin(frame);
}
END_TEST

START_TEST(new_reader_waits_behind_a_writer_while_an_old_one_nests)
{
    rig_open(2, NULL);
    bufpool_frame *frame = _i ? pin_by_mark(0) : rig_pin(0, BUFPOOL_SHARED);
    hold(0);
    task *writer = task_start_blocked(rig_try_update, 0);
    task *reader = task_start_blocked(expect_update, 0);
    ck_assert_int_eq(task_finish(task_start(try_latch, BUFPOOL_SHARED)), BUFPOOL_BUSY);
    assert_ok(try_latch(BUFPOOL_SHARED));
    rig_unpin(frame);
    assert_ok(task_finish(writer));
    assert_ok(task_finish(reader));
    assert_ok(bufpool_frame_release(held));
}
END_TEST

/* Page 0 and this one are in frames whose latches a thread counts together. */
START_TEST(latch_on_another_page_lets_no_reader_pass_a_writer)
{
    const bufpool_page_id id = PIN_BUCKETS;
    rig_open(id + 1, NULL);
    rig_use(0, id + 1, BUFPOOL_LOOKUP);
    hold(id);
    bufpool_frame *other = _i ? pin_by_mark(0) : rig_pin(0, BUFPOOL_SHARED);
    ck_assert_uint_eq(rig_stats().pinned_frames, 2);
    ck_assert_uint_eq(other->slot % PIN_BUCKETS, held->slot % PIN_BUCKETS);
    assert_ok(task_finish(task_start(latch_shared, 0)));
    task *writer = task_start_blocked(rig_try_update, id);
    ck_assert_int_eq(try_latch(BUFPOOL_SHARED), BUFPOOL_BUSY);
    assert_ok(bufpool_frame_unlatch(held, false));
    assert_ok(task_finish(writer));

    /* Releasing the other thread's latch has not made this one's own be forgotten. */
    assert_ok(bufpool_frame_release(held));
    hold(0);
    writer = task_start_blocked(rig_try_update, 0);
    assert_ok(try_latch(BUFPOOL_SHARED));
    rig_unpin(other);
    assert_ok(task_finish(writer));
    assert_ok(bufpool_frame_release(held));
}
END_TEST

/* The moment between the last reader's leaving and the writer's waking. */
START_TEST(thread_that_gave_its_latch_away_passes_no_writer_whose_turn_has_come)
{
    rig_open(1, NULL);
    hold(0);
    assert_ok(latch_shared(0));
    assert_ok(task_finish(task_start(unpin, 0)));
    ck_assert_uint_eq(rig_info(0).pins, 1);
    lock_take(&rig.pool->lock);
    ck_assert(frame_try_announce_writer(held, latch_count_pins(&rig.pool->latches, held)));
    lock_release(&rig.pool->lock);
    ck_assert_int_eq(try_latch(BUFPOOL_SHARED), BUFPOOL_BUSY);
    assert_ok(try_latch(BUFPOOL_EXCLUSIVE));
    assert_ok(bufpool_frame_release(held));
}
END_TEST

START_TEST(latch_that_was_handed_over_still_nests)
{
    rig_open(2, NULL);
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    task *writer = task_start_blocked(rig_try_update, 0);
    assert_ok(task_finish(task_start(rig_try_read, 0)));
    rig_unpin(frame);
    assert_ok(task_finish(writer));
}
END_TEST

START_TEST(pin_with_no_latch_keeps_the_page_and_stops_no_writer)
{
    rig_open(1, NULL);
    hold(0);
    ck_assert_int_eq(rig_try_read(1), BUFPOOL_FULL);
    assert_ok(task_finish(task_start(rig_try_update, 0)));
    bufpool_frame *frame = rig_pin(0, BUFPOOL_EXCLUSIVE);
    hold(0);
    ck_assert_uint_eq(rig_info(0).pins, 3);
    assert_ok(bufpool_frame_unpin(frame, false));
    ck_assert_int_eq(bufpool_frame_unpin(held, false), BUFPOOL_NOT_PINNED);
    assert_ok(bufpool_frame_release(held));
    ck_assert_int_eq(rig_try_read(1), BUFPOOL_FULL);
    assert_ok(bufpool_frame_release(held));
    ck_assert_int_eq(bufpool_frame_release(held), BUFPOOL_NOT_PINNED);
    ck_assert_int_eq(bufpool_frame_latch(held, BUFPOOL_SHARED), BUFPOOL_NOT_PINNED);
    ck_assert_int_eq(bufpool_frame_release(NULL), BUFPOOL_INVALID);
    rig_read(1);
    ck_assert_uint_eq(rig_read(0), 1);
}
END_TEST

START_TEST(pinned_page_is_latched_tried_and_unlatched)
{
    rig_open(1, NULL);
    hold(0);
    assert_ok(bufpool_frame_latch(held, BUFPOOL_SHARED));
    assert_ok(task_finish(task_start(try_latch, BUFPOOL_SHARED)));
    ck_assert_int_eq(try_latch(BUFPOOL_EXCLUSIVE), BUFPOOL_BUSY);
    assert_ok(bufpool_frame_unlatch(held, false));
    ck_assert_int_eq(bufpool_frame_unlatch(held, false), BUFPOOL_NOT_PINNED);

    assert_ok(bufpool_frame_try_latch(held, BUFPOOL_EXCLUSIVE));
    ck_assert_int_eq(task_finish(task_start(try_latch, BUFPOOL_SHARED)), BUFPOOL_BUSY);
    task *reader = task_start_blocked(expect_update, 0);
    page_fill(bufpool_frame_data(held), RIG_PAGE_SIZE, 0, 1);
    assert_ok(bufpool_frame_unlatch(held, true));
    assert_ok(task_finish(reader));
    assert_ok(bufpool_frame_release(held));
    rig_read(1);
    ck_assert_uint_eq(memory_store_version(rig.store, 0), 1);
}
END_TEST

static bufpool_frame *fetch_or_create(bufpool_page_id id, bufpool_latch latch)
{
    bufpool_frame *frame;
    assert_ok(bufpool_page_fetch_or_create(rig.file, id, latch, BUFPOOL_LOOKUP, &frame));
    return frame;
}

START_TEST(page_that_was_never_written_is_created_and_its_number_taken)
{
    rig_open(1, NULL);
    rig_write(5, 7);
    bufpool_frame *frame = fetch_or_create(RIG_PAGES + 2, BUFPOOL_SHARED);
    ck_assert(is_zeroed(frame) && rig_info(RIG_PAGES + 2).dirty);
    rig_unpin(frame);
    frame = fetch_or_create(5, BUFPOOL_SHARED);
    ck_assert_uint_eq(page_version(bufpool_frame_data(frame), RIG_PAGE_SIZE, 5), 7);
    rig_unpin(frame);
    ck_assert_uint_eq(rig_stats().reads, rig_reads.pages);
    bufpool_page_id id;
    assert_ok(bufpool_page_allocate(rig.file, 0, &id));
    ck_assert_uint_eq(id, RIG_PAGES + 3);
}
END_TEST

/* Once allocated again, the page is: left alone, read, written in the pool, written to the store.
 */
START_TEST(page_that_was_allocated_again_is_zeroed_unless_written_since)
{
    rig_open(1, NULL);
    rig_write(3, 7);
    assert_ok(bufpool_file_flush(rig.file));
    assert_ok(bufpool_page_delete(rig.file, 3));
    bufpool_frame *frame;
    ck_assert_int_eq(bufpool_page_fetch_or_create(rig.file, 3, 0, 0, &frame), BUFPOOL_INVALID);
    bufpool_page_id id;
    assert_ok(bufpool_page_allocate(rig.file, 0, &id));
    if (_i == 1)
        rig_read(id);
    if (_i >= 2)
        rig_write(id, 8);
    if (_i == 3)
        rig_read(0);

    frame = fetch_or_create(id, BUFPOOL_SHARED);
    ck_assert_int_eq(is_zeroed(frame), _i < 2);
    rig_unpin(fetch_or_create(id, BUFPOOL_SHARED));
    rig_unpin(frame);
    frame = fetch_or_create(id, BUFPOOL_EXCLUSIVE);
    page_fill(bufpool_frame_data(frame), RIG_PAGE_SIZE, id, 9);
    assert_ok(bufpool_frame_unpin(frame, true));
    rig_read(0);
    frame = fetch_or_create(id, BUFPOOL_SHARED);
    ck_assert_uint_eq(page_version(bufpool_frame_data(frame), RIG_PAGE_SIZE, id), 9);
    rig_unpin(frame);
}
END_TEST

START_TEST(failed_read_is_not_taken_for_a_missing_page)
{
    rig_open(1, NULL);
    memory_store_fail(rig.store, STORE_READ, 4, BUFPOOL_IO);
    bufpool_frame *frame;
    ck_assert_int_eq(bufpool_page_fetch_or_create(rig.file, 4, 0, 0, &frame), BUFPOOL_IO);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_close);
    tcase_add_test(tests, hit_leaves_the_frames_header_unchanged);
    tcase_add_loop_test(tests, marked_page_is_as_pinned_as_any, 0, 5);
    tcase_add_test(tests, another_thread_may_release_a_marked_pin);
    tcase_add_test(tests, stalled_reader_keeps_only_its_own_page);
    tcase_add_loop_test(tests, new_reader_waits_behind_a_writer_while_an_old_one_nests, 0, 2);
    tcase_add_loop_test(tests, latch_on_another_page_lets_no_reader_pass_a_writer, 0, 2);
    tcase_add_test(tests, thread_that_gave_its_latch_away_passes_no_writer_whose_turn_has_come);
    tcase_add_test(tests, latch_that_was_handed_over_still_nests);
    tcase_add_test(tests, pin_with_no_latch_keeps_the_page_and_stops_no_writer);
    tcase_add_test(tests, pinned_page_is_latched_tried_and_unlatched);
    tcase_add_test(tests, page_that_was_never_written_is_created_and_its_number_taken);
    tcase_add_loop_test(tests, page_that_was_allocated_again_is_zeroed_unless_written_since, 0, 4);
    tcase_add_test(tests, failed_read_is_not_taken_for_a_missing_page);
}
