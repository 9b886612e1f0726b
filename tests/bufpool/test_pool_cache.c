/* Cache files: finding, loading, adding, putting, renaming, discarding, overflow and copies. */
#include "tests/support/rig.h"

static bufpool_frame *add(bufpool_page_id id, unsigned options)
{
    bufpool_frame *frame = NULL;
    assert_ok(bufpool_page_add(rig.file, id, options, &frame));
    page_fill(bufpool_frame_data(frame), RIG_PAGE_SIZE, id, 0);
    return frame;
}

static bufpool_status load(bufpool_page_id id)
{
    bufpool_frame *frame;
    bufpool_status status = bufpool_page_load(rig.file, &rig.store->base, id, &frame);
    if (status == BUFPOOL_OK) {
        ck_assert_uint_eq(rig_frame_version(frame), 0);
        ck_assert_uint_eq(bufpool_frame_tag(frame), 0);
        rig_unpin(frame);
    }
    return status;
}

START_TEST(evicted_page_is_gone_even_if_dirty)
{
    rig_open_cache(1, NULL);
    assert_ok(bufpool_frame_unpin(add(0, 0), true));
    rig_put(1, 0);
    ck_assert_ptr_null(bufpool_page_find(rig.file, 0));
    assert_status(rig_try_read(0), BUFPOOL_NOT_FOUND);
    assert_status(bufpool_page_flush(rig.file, 1), BUFPOOL_INVALID);
}
END_TEST

START_TEST(find_tells_nobody_and_touch_counts_a_use)
{
    rig_open_cache(2, "lru");
    rig_put(0, 0);
    rig_put(1, 0);
    bufpool_frame *frame = bufpool_page_find(rig.file, 0);
    ck_assert_uint_eq(rig_info(0).pins, 1);
    if (_i)
        bufpool_frame_touch(frame, BUFPOOL_LOOKUP);
    rig_unpin(frame);
    rig_put(2, 0);
    ck_assert_int_eq(rig_has(0), _i);
    ck_assert_uint_eq(rig_stats().accesses, _i);
}
END_TEST

START_TEST(load_counts_a_miss_but_not_a_hit)
{
    rig_open_cache(1, NULL);
    rig_put(9, 77);
    assert_ok(load(3));
    assert_ok(load(3));
    ck_assert_uint_eq(rig_reads.calls, 1);
    ck_assert_uint_eq(rig_stats().misses, 1);
    ck_assert_uint_eq(rig_stats().hits, 0);
    assert_status(load(RIG_PAGES), BUFPOOL_PAST_END);
}
END_TEST

START_TEST(callers_own_reads_and_writes_are_counted)
{
    rig_open_cache(1, NULL);
    bufpool_file_count_read(rig.file, 0);
    bufpool_file_count_writes(rig.file, 5);
    bufpool_stats stats = rig_stats();
    ck_assert(stats.misses == 1 && stats.reads == 1 && stats.writes == 5);
}
END_TEST

START_TEST(add_is_a_miss_unless_uncounted)
{
    rig_open_cache(2, NULL);
    rig_unpin(add(0, BUFPOOL_ADD_UNCOUNTED));
    ck_assert_uint_eq(rig_stats().misses, 0);
    rig_unpin(add(1, 0));
    ck_assert_uint_eq(rig_stats().misses, 1);
}
END_TEST

START_TEST(add_refuses_a_resident_page_and_an_invalid_id)
{
    rig_open_cache(2, NULL);
    rig_put(0, 4);
    bufpool_frame *frame;
    assert_status(bufpool_page_add(rig.file, 0, BUFPOOL_ADD_OVERFLOW, &frame), BUFPOOL_EXISTS);
    assert_status(bufpool_page_add(rig.file, BUFPOOL_INVALID_PAGE, BUFPOOL_ADD_OVERFLOW, &frame),
                  BUFPOOL_INVALID);
    ck_assert_uint_eq(rig_read(0), 4);
}
END_TEST

START_TEST(extra_bytes_stay_with_their_page_and_are_charged)
{
    rig_open_cache(8, NULL);
    rig.file = rig_add_file((bufpool_file_options){.extra_size = 200});
    for (int id = 0; id < 3; id++) {
        bufpool_frame *frame = add(id, 0);
        memset(bufpool_frame_extra(frame), id, 200);
        rig_unpin(frame);
    }
    for (int id = 0; id < 3; id++) {
        bufpool_frame *frame = bufpool_page_find(rig.file, id);
        const char *extra = bufpool_frame_extra(frame);
        ck_assert(extra[0] == id && extra[199] == id);
        ck_assert_uint_eq((uintptr_t)extra % _Alignof(max_align_t), 0);
        ck_assert_uint_eq(rig_frame_version(frame), 0);
        rig_unpin(frame);
    }
    ck_assert_uint_eq(rig_stats().used_bytes, 3 * (RIG_PAGE_SIZE + 200));
}
END_TEST

START_TEST(overflow_is_counted_and_given_back_as_pages_are_unpinned)
{
    rig_open_cache(2, bufpool_policy_name(_i));
    bufpool_frame *frames[5];
    for (size_t i = 0; i < 5; i++)
        frames[i] = add(i, BUFPOOL_ADD_OVERFLOW);
    bufpool_frame *refused;
    assert_status(bufpool_page_add(rig.file, 5, 0, &refused), BUFPOOL_FULL);
    for (size_t i = 0; i < 5; i++) {
        ck_assert_uint_eq(rig_stats().overflow_bytes, (i < 3 ? 3 - i : 0) * RIG_PAGE_SIZE);
        ck_assert_uint_eq(rig_frame_version(frames[(i + 3) % 5]), 0);
        rig_unpin(frames[(i + 3) % 5]);
    }
    ck_assert_uint_eq(rig_stats().frames, 2);
}
END_TEST

START_TEST(page_larger_than_the_pool_needs_overflow)
{
    rig_open_cache(2, NULL);
    bufpool_file *large = rig_add_file((bufpool_file_options){.page_size = 65536});
    bufpool_frame *frame;
    assert_status(bufpool_page_add(large, 0, 0, &frame), BUFPOOL_FULL);
    assert_message_has("cannot hold a page of 65536");
    assert_ok(bufpool_page_add(large, 0, BUFPOOL_ADD_OVERFLOW, &frame));
    rig_unpin(frame);
    ck_assert_uint_eq(rig_stats().used_bytes, 0);
}
END_TEST

START_TEST(unevictable_pages_stay_and_are_counted_apart)
{
    rig_open_cache(2, NULL);
    bufpool_file *ordinary = rig.file;
    bufpool_file *fixed = rig.file = rig_add_file((bufpool_file_options){.unevictable = true});
    for (bufpool_page_id id = 0; id < 10; id++) {
        rig.file = ordinary;
        rig_put(id, 1);
        rig.file = fixed;
        rig_put(id, 2);
    }
    assert_ok(bufpool_resize(rig.pool, RIG_PAGE_SIZE));
    ck_assert_uint_eq(rig_count_resident(0, 10), 10);
    ck_assert_str_eq(rig_info(0).queue, "unevictable");
    ck_assert_uint_eq(rig_stats().unevictable_bytes, 10 * RIG_PAGE_SIZE);
    ck_assert_uint_eq(rig_stats().used_bytes, RIG_PAGE_SIZE);
    bufpool_pages_discard(fixed, 0, BUFPOOL_INVALID_PAGE);
    ck_assert_uint_eq(rig_stats().unevictable_bytes, 0);
}
END_TEST

START_TEST(put_replaces_contents_and_tag)
{
    rig_open_cache(2, NULL);
    rig_put(0, 1);
    uint64_t data[RIG_PAGE_SIZE / sizeof(uint64_t)];
    page_fill(data, sizeof data, 0, 2);
    bufpool_frame *frame;
    assert_ok(bufpool_page_put(rig.file, 0, data, 55, &frame));
    ck_assert_uint_eq(rig_frame_version(frame), 2);
    ck_assert_uint_eq(bufpool_frame_tag(frame), 55);
    bufpool_frame_set_tag(frame, 56);
    rig_unpin(frame);
    ck_assert_uint_eq(rig_info(0).tag, 56);
    ck_assert_uint_eq(rig_stats().frames, 1);
}
END_TEST

START_TEST(put_leaves_the_old_contents_with_whoever_has_them_pinned)
{
    rig_open_cache(2, NULL);
    rig_put(0, 1);
    bufpool_frame *old = bufpool_page_find(rig.file, 0);
    rig_put(0, 2);
    ck_assert_uint_eq(rig_frame_version(old), 1);
    ck_assert_uint_eq(bufpool_frame_tag(old), 1);
    ck_assert_uint_eq(rig_read(0), 2);
    rig_unpin(old);
    ck_assert_uint_eq(rig_stats().frames, 1);
}
END_TEST

START_TEST(failed_put_leaves_the_page_absent)
{
    static const char data[RIG_PAGE_SIZE];
    rig_open_cache(1, NULL);
    bufpool_frame *old = add(0, 0);
    assert_status(bufpool_page_put(rig.file, 0, data, 0, NULL), BUFPOOL_FULL);
    ck_assert_ptr_null(bufpool_page_find(rig.file, 0));
    rig_unpin(old);
}
END_TEST

START_TEST(rename_moves_a_frame_and_discards_the_page_in_its_way)
{
    rig_open_cache(4, NULL);
    rig_put(1, 1);
    bufpool_frame *frame = add(0, 0);
    bufpool_frame_rename(frame, 0);
    bufpool_frame_rename(frame, 1);
    ck_assert_ptr_null(bufpool_page_find(rig.file, 0));
    ck_assert_ptr_eq(bufpool_page_find(rig.file, 1), frame);
    ck_assert_uint_eq(page_version(bufpool_frame_data(frame), RIG_PAGE_SIZE, 0), 0);
    ck_assert_uint_eq(rig_stats().frames, 1);
    rig_unpin(frame);

    bufpool_frame_rename(frame, 1000);
    rig_unpin(frame);
    bufpool_pages_discard(rig.file, 500, BUFPOOL_INVALID_PAGE);
    ck_assert_uint_eq(rig_stats().frames, 0);
}
END_TEST

static const struct {
    bufpool_page_id first, last;
    size_t dropped;
} ranges[] = {{20, 20, 1},
              {15, 30, 2},
              {10, 140, 14},
              {150, BUFPOOL_INVALID_PAGE, 5},
              {0, BUFPOOL_INVALID_PAGE, 20},
              {191, 500, 0},
              {30, 20, 0}};

START_TEST(discard_drops_exactly_its_range)
{
    rig_open_cache(32, NULL);
    for (bufpool_page_id id = 0; id < 200; id += 10)
        rig_put(id, 0);
    bufpool_pages_discard(rig.file, ranges[_i].first, ranges[_i].last);
    for (bufpool_page_id id = 0; id < 200; id += 10)
        ck_assert_int_eq(rig_has(id), id < ranges[_i].first || id > ranges[_i].last);
    ck_assert_uint_eq(rig_stats().discards, ranges[_i].dropped);
    bufpool_pages_discard(rig.file, 0, BUFPOOL_INVALID_PAGE);
    ck_assert_uint_eq(bufpool_file_resident(rig.file), 0);
}
END_TEST

START_TEST(discarded_frame_is_freed_by_its_last_unpin)
{
    rig_open_cache(2, NULL);
    bufpool_frame *frame = add(0, 0);
    bufpool_page_find(rig.file, 0);
    bufpool_pages_discard(rig.file, 0, 0);
    ck_assert_ptr_null(bufpool_page_find(rig.file, 0));
    assert_status(bufpool_file_close(rig.file), BUFPOOL_PINNED);
    rig_unpin(frame);
    for (bufpool_page_id id = 0; id < 5; id++)
        rig_put(id, 1);
    ck_assert_uint_eq(rig_frame_version(frame), 0);
    rig_unpin(frame);
    ck_assert_uint_eq(rig_stats().used_bytes, RIG_PAGE_SIZE);
}
END_TEST

START_TEST(read_in_flight_is_not_served_after_a_discard_or_a_put)
{
    rig_open_cache(4, NULL);
    memory_store_hold(rig.store, STORE_READ, 0);
    task *loading = task_start(load, 0);
    memory_store_await_held(rig.store, 1);
    if (_i)
        rig_put(0, 1);
    else
        bufpool_pages_discard(rig.file, 0, 0);
    memory_store_release(rig.store);
    assert_ok(task_finish(loading));
    ck_assert_uint_eq(rig_stats().frames, _i);
    if (_i)
        ck_assert_uint_eq(rig_read(0), 1);
}
END_TEST

START_TEST(frames_are_written_sorted_and_merged_by_the_calling_thread)
{
    rig_open_cache(200, NULL);
    rig.store->methods.caller_only = true;
    bufpool_frame *frames[200];
    for (size_t i = 0; i < 200; i++) {
        frames[i] = add(i * 7 % 200, 0);
        page_fill(bufpool_frame_data(frames[i]), RIG_PAGE_SIZE, i * 7 % 200, 1);
    }
    assert_ok(bufpool_frames_write(frames, 200, &rig.store->base));
    ck_assert_uint_le(rig_writes.calls, 4);
    ck_assert_uint_eq(rig_stats().writes, 200);
    for (size_t i = 0; i < rig_writes.calls; i++)
        ck_assert(pthread_equal(rig_writes.log[i].thread, pthread_self()) &&
                  (i == 0 || rig_writes.log[i].first > rig_writes.log[i - 1].first));

    memory_store_fail(rig.store, STORE_WRITE, 150, BUFPOOL_DISK_FULL);
    assert_status(bufpool_frames_write(frames, 200, &rig.store->base), BUFPOOL_DISK_FULL);
    for (size_t i = 0; i < 200; i++) {
        assert_quietly(bufpool_frame_page(frames[i]) == i);
        assert_quietly(memory_store_version(rig.store, i) == 1);
        rig_unpin(frames[i]);
    }
}
END_TEST

START_TEST(copies_are_not_misses_and_do_not_push_originals_out)
{
    rig_open_cache(64, "lru");
    bufpool_file *originals = rig.file;
    for (bufpool_page_id id = 0; id < 60; id++)
        rig_put(id, 0);
    rig.file = rig_add_file((bufpool_file_options){0});
    rig_unpin(add(0, 0));
    bufpool_file_mark_copies(rig.file);
    ck_assert_str_eq(rig_info(0).queue, "spare");
    for (bufpool_page_id id = 1; id < 200; id++) {
        rig_unpin(add(id, 0));
        rig_read(id);
    }
    ck_assert_uint_eq(bufpool_file_resident(originals), 60);
    ck_assert_uint_eq(rig_stats().misses, 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_close);
    tcase_add_test(tests, evicted_page_is_gone_even_if_dirty);
    tcase_add_loop_test(tests, find_tells_nobody_and_touch_counts_a_use, 0, 2);
    tcase_add_test(tests, load_counts_a_miss_but_not_a_hit);
    tcase_add_test(tests, callers_own_reads_and_writes_are_counted);
    tcase_add_test(tests, add_is_a_miss_unless_uncounted);
    tcase_add_test(tests, add_refuses_a_resident_page_and_an_invalid_id);
    tcase_add_test(tests, extra_bytes_stay_with_their_page_and_are_charged);
    tcase_add_loop_test(tests, overflow_is_counted_and_given_back_as_pages_are_unpinned, 0,
                        rig_policy_count());
    tcase_add_test(tests, page_larger_than_the_pool_needs_overflow);
    tcase_add_test(tests, unevictable_pages_stay_and_are_counted_apart);
    tcase_add_test(tests, put_replaces_contents_and_tag);
    tcase_add_test(tests, put_leaves_the_old_contents_with_whoever_has_them_pinned);
    tcase_add_test(tests, failed_put_leaves_the_page_absent);
    tcase_add_test(tests, rename_moves_a_frame_and_discards_the_page_in_its_way);
    tcase_add_loop_test(tests, discard_drops_exactly_its_range, 0, sizeof ranges / sizeof *ranges);
    tcase_add_test(tests, discarded_frame_is_freed_by_its_last_unpin);
    tcase_add_loop_test(tests, read_in_flight_is_not_served_after_a_discard_or_a_put, 0, 2);
    tcase_add_test(tests, frames_are_written_sorted_and_merged_by_the_calling_thread);
    tcase_add_test(tests, copies_are_not_misses_and_do_not_push_originals_out);
}
