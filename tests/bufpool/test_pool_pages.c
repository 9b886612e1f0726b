/* Creating, fetching, unpinning and deleting pages, with one thread. */
#include "tests/support/rig.h"

static bufpool_page_id allocate(uint16_t segment)
{
    bufpool_page_id id = BUFPOOL_INVALID_PAGE;
    assert_ok(bufpool_page_allocate(rig.file, segment, &id));
    return id;
}

START_TEST(page_id_is_a_segment_above_a_48_bit_number)
{
    bufpool_page_id id = BUFPOOL_PAGE_ID(0xfedc, UINT64_C(0xba9876543210));
    ck_assert_uint_eq(id, UINT64_C(0xfedcba9876543210));
    ck_assert_uint_eq(BUFPOOL_PAGE_SEGMENT(id), 0xfedc);
    ck_assert_uint_eq(BUFPOOL_PAGE_NUMBER(id), UINT64_C(0xba9876543210));
}
END_TEST

START_TEST(one_number_in_two_segments_is_two_pages)
{
    rig_open(4, NULL);
    rig_write(BUFPOOL_PAGE_ID(0, 5), 1);
    rig_write(BUFPOOL_PAGE_ID(1, 5), 2);
    ck_assert_uint_eq(rig_read(BUFPOOL_PAGE_ID(0, 5)), 1);
    ck_assert_uint_eq(rig_read(BUFPOOL_PAGE_ID(1, 5)), 2);
}
END_TEST

START_TEST(allocation_continues_from_the_end_of_each_segment)
{
    rig_open(4, NULL);
    ck_assert_uint_eq(allocate(0), RIG_PAGES);
    ck_assert_uint_eq(allocate(0), RIG_PAGES + 1);
    ck_assert_uint_eq(allocate(1), BUFPOOL_PAGE_ID(1, RIG_PAGES));
    ck_assert_uint_eq(allocate(UINT16_MAX), BUFPOOL_PAGE_ID(UINT16_MAX, 0));
}
END_TEST

START_TEST(deallocated_numbers_are_used_again_lowest_first)
{
    rig_open(4, NULL);
    assert_ok(bufpool_page_delete(rig.file, 200));
    assert_ok(bufpool_page_delete(rig.file, 70));
    ck_assert_uint_eq(allocate(0), 70);
    assert_ok(bufpool_page_delete(rig.file, 3));
    assert_ok(bufpool_page_delete(rig.file, 3));
    ck_assert_uint_eq(allocate(1), BUFPOOL_PAGE_ID(1, RIG_PAGES));
    ck_assert_uint_eq(allocate(0), 3);
    ck_assert_uint_eq(allocate(0), 200);
    ck_assert_uint_eq(allocate(0), RIG_PAGES);
}
END_TEST

START_TEST(new_page_is_zeroed_dirty_and_pinned_without_a_read)
{
    static const char zeros[RIG_PAGE_SIZE];
    rig_open(1, NULL);
    rig_read(0);
    bufpool_page_id id;
    bufpool_frame *frame;
    assert_ok(bufpool_page_new(rig.file, 1, &id, &frame));
    ck_assert_uint_eq(id, BUFPOOL_PAGE_ID(1, RIG_PAGES));
    ck_assert_uint_eq(bufpool_frame_page(frame), id);
    ck_assert_mem_eq(bufpool_frame_data(frame), zeros, sizeof zeros);
    ck_assert(rig_info(id).dirty);
    ck_assert_uint_eq(rig_info(id).pins, 1);
    ck_assert_uint_eq(rig_reads.calls, 1);
    rig_unpin(frame);
}
END_TEST

START_TEST(new_page_in_a_full_pool_gives_its_id_back)
{
    rig_open(1, NULL);
    bufpool_frame *pinned = rig_pin(0, BUFPOOL_SHARED);
    bufpool_page_id id;
    bufpool_frame *frame;
    assert_status(bufpool_page_new(rig.file, 0, &id, &frame), BUFPOOL_FULL);
    ck_assert_uint_eq(allocate(0), RIG_PAGES);
    rig_unpin(pinned);
}
END_TEST

START_TEST(fetch_reads_only_an_absent_page)
{
    rig_open(4, NULL);
    bufpool_frame *first = rig_pin(7, BUFPOOL_SHARED);
    rig_unpin(first);
    bufpool_frame *second = rig_pin(7, BUFPOOL_EXCLUSIVE);
    ck_assert_ptr_eq(first, second);
    ck_assert_uint_eq(rig_frame_version(second), 0);
    ck_assert_uint_eq(rig_reads.calls, 1);
    rig_unpin(second);
}
END_TEST

START_TEST(free_frames_are_taken_before_any_eviction)
{
    rig_open(8, bufpool_policy_name(_i));
    rig_use(0, 8, BUFPOOL_LOOKUP);
    assert_ok(bufpool_page_delete(rig.file, 5));
    rig_read(8);
    ck_assert_uint_eq(rig_stats().evictions, 0);
    rig_read(9);
    ck_assert_uint_eq(rig_stats().evictions, 1);
    ck_assert_uint_eq(rig_stats().frames, 8);
}
END_TEST

START_TEST(only_a_dirty_victim_is_written)
{
    rig_open(1, bufpool_policy_name(_i));
    rig_write(0, 9);
    ck_assert_uint_eq(rig_writes.calls, 0);
    rig_use(1, 3, BUFPOOL_LOOKUP);
    ck_assert_uint_eq(rig_writes.calls, 1);
    ck_assert_uint_eq(rig_read(0), 9);
}
END_TEST

START_TEST(pool_is_full_until_a_frame_is_unpinned)
{
    rig_open(3, bufpool_policy_name(_i));
    bufpool_frame *frames[3];
    for (size_t i = 0; i < 3; i++)
        frames[i] = rig_pin(i, BUFPOOL_SHARED);
    assert_status(rig_try_read(3), BUFPOOL_FULL);
    assert_message_has("pool full");
    assert_ok(rig_try_read(0));
    rig_unpin(frames[1]);
    rig_use(3, 10, BUFPOOL_LOOKUP);
    ck_assert(rig_has(0) && !rig_has(1) && rig_has(2));
    rig_unpin(frames[0]);
    rig_unpin(frames[2]);
}
END_TEST

START_TEST(page_stays_until_its_last_pin_is_released)
{
    rig_open(1, NULL);
    rig_pin(0, BUFPOOL_SHARED);
    rig_pin(0, BUFPOOL_SHARED);
    assert_ok(bufpool_page_unpin(rig.file, 0, false));
    assert_status(rig_try_read(1), BUFPOOL_FULL);
    assert_ok(bufpool_page_unpin(rig.file, 0, false));
    assert_ok(rig_try_read(1));
}
END_TEST

START_TEST(clean_unpin_keeps_page_dirty)
{
    rig_open(1, NULL);
    rig_write(0, 4);
    rig_read(0);
    ck_assert(rig_info(0).dirty);
    rig_read(1);
    ck_assert_uint_eq(memory_store_version(rig.store, 0), 4);
}
END_TEST

START_TEST(unpin_of_an_absent_or_unpinned_page_is_an_error)
{
    rig_open(2, NULL);
    assert_status(bufpool_page_unpin(rig.file, 6, false), BUFPOOL_NOT_FOUND);
    assert_message_has("page 6 of segment 0");
    bufpool_frame *frame = rig_pin(6, BUFPOOL_SHARED);
    rig_unpin(frame);
    assert_status(bufpool_page_unpin(rig.file, 6, true), BUFPOOL_NOT_PINNED);
    assert_status(bufpool_frame_unpin(frame, true), BUFPOOL_NOT_PINNED);
    ck_assert(!rig_info(6).dirty);
}
END_TEST

START_TEST(pins_beyond_the_limit_are_refused)
{
    rig_open(1, NULL);
    size_t pins = 0;
    bufpool_frame *frame = NULL;
    bufpool_status status;
    while ((status = bufpool_page_fetch(rig.file, 0, BUFPOOL_SHARED, BUFPOOL_REPEAT, &frame)) ==
           BUFPOOL_OK)
        pins++;
    assert_status(status, BUFPOOL_PINNED);
    ck_assert_uint_eq(pins, BUFPOOL_MAX_PINS);
    while (pins--)
        assert_ok(bufpool_page_unpin(rig.file, 0, false));
}
END_TEST

START_TEST(deleted_page_is_dropped_unwritten_and_cannot_be_fetched)
{
    rig_open(2, NULL);
    rig_write(4, 1);
    assert_ok(bufpool_page_delete(rig.file, 4));
    ck_assert_uint_eq(rig_stats().used_bytes, 0);
    ck_assert_uint_eq(rig_writes.calls, 0);
    assert_status(rig_try_read(4), BUFPOOL_INVALID);
    assert_message_has("deallocated");
}
END_TEST

START_TEST(deleting_a_page_that_never_existed_succeeds)
{
    rig_open(2, NULL);
    assert_ok(bufpool_page_delete(rig.file, UINT64_C(1) << 40));
    ck_assert_uint_eq(allocate(0), RIG_PAGES);
}
END_TEST

START_TEST(sparse_numbers_are_deleted_and_used_again_lowest_first)
{
    rig_open_cache(2, NULL);
    const bufpool_page_id ids[] = {UINT64_C(1) << 46, 70, UINT64_C(1) << 47, 3};
    for (size_t i = 0; i < 4; i++) {
        bufpool_frame *frame;
        assert_ok(bufpool_page_fetch_or_create(rig.file, ids[i], 0, 0, &frame));
        rig_unpin(frame);
        assert_ok(bufpool_page_delete(rig.file, ids[i]));
    }
    ck_assert_uint_eq(allocate(0), ids[3]);
    ck_assert_uint_eq(allocate(0), ids[1]);
    ck_assert_uint_eq(allocate(0), ids[0]);
    ck_assert_uint_eq(allocate(0), ids[2]);
    ck_assert_uint_eq(allocate(0), ids[2] + 1);
}
END_TEST

START_TEST(pinned_page_cannot_be_deleted)
{
    rig_open(2, NULL);
    bufpool_frame *frame = rig_pin(4, BUFPOOL_SHARED);
    assert_status(bufpool_page_delete(rig.file, 4), BUFPOOL_PINNED);
    ck_assert_uint_eq(allocate(0), RIG_PAGES);
    ck_assert(rig_has(4));
    rig_unpin(frame);
}
END_TEST

START_TEST(failed_read_leaves_no_frame_and_can_be_repeated)
{
    rig_open(2, NULL);
    memory_store_fail(rig.store, STORE_READ, 3, BUFPOOL_CORRUPT);
    assert_status(rig_try_update(3), BUFPOOL_CORRUPT);
    assert_message_has("injected");
    ck_assert_uint_eq(rig_stats().frames, 0);
    ck_assert_uint_eq(rig_stats().reads, 0);
    memory_store_fail(rig.store, STORE_READ, 3, BUFPOOL_OK);
    ck_assert_uint_eq(rig_read(3), 0);
}
END_TEST

START_TEST(page_past_the_end_an_invalid_id_and_null_are_errors)
{
    rig_open(2, NULL);
    bufpool_page_id id;
    bufpool_frame *frame;
    assert_status(rig_try_read(RIG_PAGES), BUFPOOL_PAST_END);
    assert_status(rig_try_read(BUFPOOL_INVALID_PAGE), BUFPOOL_INVALID);
    assert_status(bufpool_page_delete(rig.file, BUFPOOL_INVALID_PAGE), BUFPOOL_INVALID);
    assert_status(bufpool_page_fetch(rig.file, 0, BUFPOOL_SHARED, BUFPOOL_LOOKUP, NULL),
                  BUFPOOL_INVALID);
    assert_status(bufpool_page_fetch(NULL, 0, BUFPOOL_SHARED, BUFPOOL_LOOKUP, &frame),
                  BUFPOOL_INVALID);
    assert_status(bufpool_page_new(rig.file, 0, &id, NULL), BUFPOOL_INVALID);
    assert_status(bufpool_page_new(rig.file, 0, NULL, &frame), BUFPOOL_INVALID);
    assert_status(bufpool_page_unpin(NULL, 0, false), BUFPOOL_INVALID);
    assert_status(bufpool_frame_unpin(NULL, false), BUFPOOL_INVALID);
    ck_assert_uint_eq(rig_stats().frames, 0);
}
END_TEST

START_TEST(every_status_has_its_own_text)
{
    for (int status = BUFPOOL_OK; status <= BUFPOOL_CORRUPT + 1; status++)
        for (int other = BUFPOOL_OK; other < status; other++)
            ck_assert_str_ne(bufpool_status_text(status), bufpool_status_text(other));
}
END_TEST

START_TEST(each_thread_has_its_own_message)
{
    rig_open(2, NULL);
    assert_status(bufpool_page_unpin(rig.file, 6, false), BUFPOOL_NOT_FOUND);
    assert_status(task_finish(task_start(rig_try_read, RIG_PAGES)), BUFPOOL_PAST_END);
    assert_message_has("cannot unpin");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_close);
    tcase_add_test(tests, page_id_is_a_segment_above_a_48_bit_number);
    tcase_add_test(tests, one_number_in_two_segments_is_two_pages);
    tcase_add_test(tests, allocation_continues_from_the_end_of_each_segment);
    tcase_add_test(tests, deallocated_numbers_are_used_again_lowest_first);
    tcase_add_test(tests, new_page_is_zeroed_dirty_and_pinned_without_a_read);
    tcase_add_test(tests, new_page_in_a_full_pool_gives_its_id_back);
    tcase_add_test(tests, fetch_reads_only_an_absent_page);
    tcase_add_loop_test(tests, free_frames_are_taken_before_any_eviction, 0, rig_policy_count());
    tcase_add_loop_test(tests, only_a_dirty_victim_is_written, 0, rig_policy_count());
    tcase_add_loop_test(tests, pool_is_full_until_a_frame_is_unpinned, 0, rig_policy_count());
    tcase_add_test(tests, page_stays_until_its_last_pin_is_released);
    tcase_add_test(tests, clean_unpin_keeps_page_dirty);
    tcase_add_test(tests, unpin_of_an_absent_or_unpinned_page_is_an_error);
    tcase_add_test(tests, pins_beyond_the_limit_are_refused);
    tcase_add_test(tests, deleted_page_is_dropped_unwritten_and_cannot_be_fetched);
    tcase_add_test(tests, deleting_a_page_that_never_existed_succeeds);
    tcase_add_test(tests, sparse_numbers_are_deleted_and_used_again_lowest_first);
    tcase_add_test(tests, pinned_page_cannot_be_deleted);
    tcase_add_test(tests, failed_read_leaves_no_frame_and_can_be_repeated);
    tcase_add_test(tests, page_past_the_end_an_invalid_id_and_null_are_errors);
    tcase_add_test(tests, every_status_has_its_own_text);
    tcase_add_test(tests, each_thread_has_its_own_message);
}
