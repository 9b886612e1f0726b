/* What the pool keeps: access hints, resizing, changing the policy; and what it reports. */
#include "bufpool/policy/policy.h"
#include "tests/support/rig.h"

#include <stdio.h>
#include <stdlib.h>

static const char *listing(void)
{
    static char text[256];
    bufpool_frame_info *rows = NULL;
    size_t count = 0;
    size_t length = 0;
    assert_ok(bufpool_frames_list(rig.pool, &rows, &count));
    for (size_t i = 0; i < count; i++)
        length += snprintf(text + length, sizeof text - length, "%s%s:%d", i ? " " : "",
                           rows[i].queue, (int)rows[i].page);
    free(rows);
    return text;
}

static void resize(size_t frames)
{
    assert_ok(bufpool_resize(rig.pool, frames * RIG_PAGE_SIZE));
}

START_TEST(scan_does_not_push_hot_pages_out)
{
    rig_open(64, policy_name(_i));
    rig_use(0, 60, BUFPOOL_LOOKUP);
    for (int pass = 0; pass < 2; pass++)
        for (bufpool_page_id id = 100; id < RIG_PAGES; id++)
            for (int row = 0; row < 3; row++)
                rig_use(id, 1, BUFPOOL_SCAN);
    ck_assert_uint_eq(rig_count_resident(0, 60), 60);
}
END_TEST

START_TEST(scan_takes_only_its_share_of_a_full_pool)
{
    rig_open(96, "lru");
    rig_use(0, 96, BUFPOOL_LOOKUP);
    rig_use(100, 200, BUFPOOL_SCAN);
    ck_assert_uint_eq(rig_count_resident(0, 96), 96 - 96 / 32);
}
END_TEST

START_TEST(lookups_and_index_uses_make_a_page_hotter_and_scans_and_repeats_do_not)
{
    rig_open(2, "lru");
    rig_use(0, 2, BUFPOOL_LOOKUP);
    rig_use(0, 1, _i);
    rig_read(2);
    ck_assert_int_eq(rig_has(0), _i == BUFPOOL_LOOKUP || _i == BUFPOOL_INDEX);
    ck_assert_uint_eq(rig_stats().hits, 1);
}
END_TEST

START_TEST(lookup_rescues_a_scanned_page)
{
    rig_open(4, "lru");
    rig_use(0, 2, BUFPOOL_SCAN);
    rig_read(1);
    ck_assert_str_eq(listing(), "lru:1 spare:0");
}
END_TEST

START_TEST(every_hit_of_a_long_run_reaches_the_policy_in_order)
{
    rig_open(3, "lru");
    rig_use(0, 3, BUFPOOL_LOOKUP);
    for (int length = 100; length < 300; length++) {
        for (int i = 0; i < length; i++)
            rig_read(0);
        rig_read(2);
        rig_read(1);
        assert_quietly(strcmp(listing(), "lru:0 lru:2 lru:1") == 0);
        rig_read(2);
    }
}
END_TEST

START_TEST(both_queues_of_simple_2q_are_listed_in_order)
{
    rig_open(5, "2q-simple");
    rig_use(1, 5, BUFPOOL_LOOKUP);
    rig_read(4);
    rig_read(2);
    ck_assert_str_eq(listing(), "fifo:1 fifo:3 fifo:5 lru:4 lru:2");
}
END_TEST

START_TEST(pinned_page_keeps_its_place_in_line)
{
    rig_open(3, "lru");
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    rig_use(1, 4, BUFPOOL_LOOKUP);
    rig_unpin(frame);
    ck_assert_str_eq(listing(), "lru:0 lru:3 lru:4");
}
END_TEST

START_TEST(clock_hand_leaves_the_bit_of_a_pinned_page)
{
    rig_open(3, "clock");
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    rig_use(1, 3, BUFPOOL_LOOKUP);
    rig_unpin(frame);
    rig_read(4);
    ck_assert(rig_has(0) && !rig_has(2));
}
END_TEST

START_TEST(clock_hand_clears_the_bit_of_a_pinned_page_if_asked)
{
    rig_open(3, "clock:clear_pinned=1");
    rig_read(4);
    bufpool_frame *frame = rig_pin(3, BUFPOOL_SHARED);
    rig_read(5);
    rig_read(1);
    rig_unpin(frame);
    rig_read(4);
    ck_assert(rig_has(1) && rig_has(4) && rig_has(5));
}
END_TEST

START_TEST(grown_pool_holds_more)
{
    rig_open(2, NULL);
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    const void *data = bufpool_frame_data(frame);
    resize(RIG_PAGES);
    rig_use(0, RIG_PAGES, BUFPOOL_LOOKUP);
    ck_assert_uint_eq(rig_stats().evictions, 0);
    ck_assert_ptr_eq(bufpool_frame_data(frame), data);
    rig_unpin(frame);
}
END_TEST

START_TEST(shrinking_writes_and_evicts_the_coldest)
{
    rig_open(4, "lru");
    for (bufpool_page_id id = 0; id < 4; id++)
        rig_write(id, 1);
    rig_read(0);
    resize(2);
    ck_assert_str_eq(listing(), "lru:3 lru:0");
    ck_assert_uint_eq(rig_writes.pages, 2);
    ck_assert_uint_eq(rig_stats().size_bytes, 2 * RIG_PAGE_SIZE);
}
END_TEST

START_TEST(shrinking_leaves_pinned_pages_as_overflow_until_they_are_unpinned)
{
    rig_open(4, NULL);
    for (bufpool_page_id id = 0; id < 3; id++)
        rig_pin(id, BUFPOOL_EXCLUSIVE);
    rig_read(3);
    resize(1);
    ck_assert_uint_eq(rig_stats().overflow_bytes, 2 * RIG_PAGE_SIZE);
    for (bufpool_page_id id = 0; id < 3; id++)
        assert_ok(bufpool_page_unpin(rig.file, id, true));
    ck_assert_uint_eq(rig_stats().used_bytes, RIG_PAGE_SIZE);
    ck_assert_uint_eq(rig_writes.pages, 2);
}
END_TEST

START_TEST(failed_shrink_keeps_the_budget_and_the_pages_until_a_flush)
{
    rig_open(2, NULL);
    rig_write(0, 1);
    rig_write(1, 1);
    memory_store_fail(rig.store, STORE_WRITE, ANY_PAGE, BUFPOOL_IO);
    assert_status(bufpool_resize(rig.pool, RIG_PAGE_SIZE), BUFPOOL_IO);
    ck_assert_uint_eq(rig_stats().overflow_bytes, RIG_PAGE_SIZE);
    ck_assert_uint_eq(rig_stats().dirty_frames, 2);
    memory_store_fail(rig.store, STORE_WRITE, ANY_PAGE, BUFPOOL_OK);
    assert_ok(bufpool_flush(rig.pool));
    ck_assert_uint_eq(rig_stats().overflow_bytes, 0);
}
END_TEST

START_TEST(bad_size_or_policy_changes_nothing)
{
    rig_open(2, "clock");
    assert_status(bufpool_resize(rig.pool, 100), BUFPOOL_INVALID);
    assert_status(bufpool_resize(rig.pool, BUFPOOL_MAX_SIZE + 1), BUFPOOL_INVALID);
    assert_status(bufpool_policy_set(rig.pool, "lru-k:k=0"), BUFPOOL_INVALID);
    bufpool_stats stats = rig_stats();
    ck_assert_uint_eq(stats.size_bytes, 2 * RIG_PAGE_SIZE);
    ck_assert_str_eq(stats.policy, "clock");
}
END_TEST

START_TEST(new_policy_takes_over_the_pages_and_respects_pins)
{
    rig_open(3, "lru");
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    rig_use(1, 3, BUFPOOL_LOOKUP);
    assert_ok(bufpool_policy_set(rig.pool, policy_name(_i)));
    bufpool_stats stats = rig_stats();
    ck_assert_str_eq(stats.policy, policy_name(_i));
    ck_assert_uint_eq(rig_count_resident(0, 4), 3);
    rig_use(10, 10, BUFPOOL_LOOKUP);
    ck_assert(rig_has(0));
    rig_unpin(frame);
    rig_pin(20, BUFPOOL_SHARED);
    rig_pin(21, BUFPOOL_SHARED);
    rig_read(22);
    assert_ok(bufpool_page_unpin(rig.file, 20, false));
    assert_ok(bufpool_page_unpin(rig.file, 21, false));
}
END_TEST

START_TEST(statistics_count_and_reset)
{
    rig_open(2, "lru");
    for (int round = 0; round < 2; round++) {
        assert_ok(bufpool_file_evict(rig.file));
        bufpool_stats_reset(rig.pool);
        rig_write(0, 1);
        rig_use(0, 4, BUFPOOL_LOOKUP);
        rig_write(3, 1);
        assert_ok(task_finish(task_start(rig_try_read, 3)));
        bufpool_stats stats = rig_stats();
        ck_assert(stats.accesses == 7 && stats.hits == 3 && stats.misses == 4);
        ck_assert(stats.reads == 4 && stats.writes == 1 && stats.evictions == 2);
        ck_assert(stats.frames == 2 && stats.dirty_frames == 1 && stats.pinned_frames == 0);
    }
}
END_TEST

START_TEST(listing_describes_each_frame)
{
    rig_open(2, NULL);
    rig_write(BUFPOOL_PAGE_ID(1, 9), 1);
    bufpool_frame *frame = rig_pin(4, BUFPOOL_SHARED);
    rig_pin(4, BUFPOOL_SHARED);
    bufpool_frame_info written = rig_info(BUFPOOL_PAGE_ID(1, 9));
    bufpool_frame_info pinned = rig_info(4);
    ck_assert(written.dirty && written.pins == 0 && written.page_size == RIG_PAGE_SIZE);
    ck_assert(!pinned.dirty && pinned.pins == 2 && pinned.frame != written.frame);
    rig_unpin(frame);
    rig_unpin(frame);
}
END_TEST

START_TEST(advice_tells_the_sizes_that_hold_a_loop_from_those_that_do_not)
{
    rig_open(200, "lru");
    bufpool_advice advice[BUFPOOL_ADVICE_SIZES];
    rig_use(0, RIG_PAGES, BUFPOOL_LOOKUP);
    bufpool_advice_read(rig.pool, advice);
    ck_assert_uint_eq(advice[3].samples, 0);

    assert_ok(bufpool_advice_enable(rig.pool, true));
    for (int pass = 0; pass < 20; pass++)
        rig_use(0, RIG_PAGES, BUFPOOL_LOOKUP);
    bufpool_advice_read(rig.pool, advice);
    ck_assert_uint_eq(advice[0].size_bytes, 25 * RIG_PAGE_SIZE);
    ck_assert_double_eq(advice[6].scale, 8);
    ck_assert_double_lt(advice[2].hit_rate, 0.2);
    ck_assert_double_gt(advice[5].hit_rate, 0.9);

    resize(100);
    bufpool_advice_read(rig.pool, advice);
    ck_assert_uint_eq(advice[3].samples, 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_close);
    tcase_add_loop_test(tests, scan_does_not_push_hot_pages_out, 0, rig_policy_count());
    tcase_add_test(tests, scan_takes_only_its_share_of_a_full_pool);
    tcase_add_loop_test(
        tests, lookups_and_index_uses_make_a_page_hotter_and_scans_and_repeats_do_not, 0, 4);
    tcase_add_test(tests, lookup_rescues_a_scanned_page);
    tcase_add_test(tests, every_hit_of_a_long_run_reaches_the_policy_in_order);
    tcase_add_test(tests, both_queues_of_simple_2q_are_listed_in_order);
    tcase_add_test(tests, pinned_page_keeps_its_place_in_line);
    tcase_add_test(tests, clock_hand_leaves_the_bit_of_a_pinned_page);
    tcase_add_test(tests, clock_hand_clears_the_bit_of_a_pinned_page_if_asked);
    tcase_add_test(tests, grown_pool_holds_more);
    tcase_add_test(tests, shrinking_writes_and_evicts_the_coldest);
    tcase_add_test(tests, shrinking_leaves_pinned_pages_as_overflow_until_they_are_unpinned);
    tcase_add_test(tests, failed_shrink_keeps_the_budget_and_the_pages_until_a_flush);
    tcase_add_test(tests, bad_size_or_policy_changes_nothing);
    tcase_add_loop_test(tests, new_policy_takes_over_the_pages_and_respects_pins, 0,
                        rig_policy_count());
    tcase_add_test(tests, statistics_count_and_reset);
    tcase_add_test(tests, listing_describes_each_frame);
    tcase_add_test(tests, advice_tells_the_sizes_that_hold_a_loop_from_those_that_do_not);
}
