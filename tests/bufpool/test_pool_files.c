/* Pools and files: their options, flushing, failed writes, evicting, closing and destroying. */
#include "tests/support/rig.h"

#include <stdio.h>

static const struct {
    bufpool_options options;
    const char *cause;
} bad_pools[] = {
    {{.size = 0}, "too small"},
    {{.size = BUFPOOL_MAX_SIZE + 1}, "too large"},
    {{.size = 1 << 20, .policy = "newest"}, "lru-k"},
    {{.size = 1 << 20, .partitions = 3}, "power of two"},
    {{.size = 1 << 20, .partitions = 2048}, "1024"},
    {{.size = 1 << 20, .workers = 257}, "256"},
};

static const struct {
    bufpool_file_options options;
    const char *cause;
} bad_files[] = {
    {{.page_size = 256}, "256"},
    {{.page_size = 3000}, "power of two"},
    {{.page_size = 131072}, "65536"},
    {{.page_size = 4096, .extra_size = 4097}, "4097"},
};

START_TEST(bad_pool_option_is_named)
{
    bufpool *pool;
    assert_status(bufpool_create(&bad_pools[_i].options, &pool), BUFPOOL_INVALID);
    assert_message_has(bad_pools[_i].cause);
}
END_TEST

START_TEST(bad_file_option_is_named)
{
    rig_open(2, NULL);
    bufpool_file *file;
    assert_status(bufpool_file_open(rig.pool, &bad_files[_i].options, &file), BUFPOOL_INVALID);
    assert_message_has(bad_files[_i].cause);
}
END_TEST

START_TEST(caller_only_store_cannot_back_a_file_or_a_prefetcher)
{
    rig_open_cache(2, NULL);
    rig.store->methods.caller_only = true;
    bufpool_file *file;
    bufpool_prefetcher *prefetcher;
    bufpool_file_options options = {.page_size = RIG_PAGE_SIZE, .store = &rig.store->base};
    assert_status(bufpool_file_open(rig.pool, &options, &file), BUFPOOL_INVALID);
    assert_status(bufpool_prefetcher_create(rig.file, options.store, &prefetcher), BUFPOOL_INVALID);
}
END_TEST

START_TEST(files_of_one_pool_keep_their_pages_apart)
{
    rig_open(4, NULL);
    memory_store *other_store = memory_store_create(RIG_PAGE_SIZE, 1, 4, 4);
    bufpool_file *first = rig.file;
    rig_write(2, 1);
    rig.file = rig_add_file((bufpool_file_options){.store = &other_store->base});
    rig_write(2, 2);
    uint64_t number = bufpool_file_number(rig.file);
    assert_ok(bufpool_file_close(rig.file));
    rig.file = first;

    ck_assert_uint_eq(memory_store_version(other_store, 2), 2);
    ck_assert_uint_eq(rig_read(2), 1);
    ck_assert_uint_eq(rig_reads.calls, 1);
    ck_assert_uint_ne(number, bufpool_file_number(first));
    ck_assert_uint_ne(number, bufpool_file_number(rig_add_file((bufpool_file_options){0})));
    memory_store_destroy(other_store);
}
END_TEST

START_TEST(pages_reach_segment_files_and_a_partial_page_reads_as_zeros)
{
    rig_open_cache(2, NULL);
    bufpool_store *store;
    assert_ok(bufpool_store_create(scratch_path("store"), &store));
    rig.file = rig_add_file((bufpool_file_options){.store = store});
    for (uint64_t version = 0; version < 5; version++) {
        bufpool_page_id id;
        bufpool_frame *frame;
        assert_ok(bufpool_page_new(rig.file, 7, &id, &frame));
        page_fill(bufpool_frame_data(frame), RIG_PAGE_SIZE, id, version);
        assert_ok(bufpool_frame_unpin(frame, true));
    }
    assert_ok(bufpool_file_close(rig.file));
    bufpool_store_close(store);

    FILE *segment = fopen(scratch_path("store/7"), "ab");
    ck_assert_int_eq(fputc('x', segment), 'x');
    ck_assert_int_eq(fclose(segment), 0);
    assert_ok(bufpool_store_open(scratch_path("store"), &store));
    rig.file = rig_add_file((bufpool_file_options){.store = store});
    for (uint64_t page = 0; page < 5; page++)
        ck_assert_uint_eq(rig_read(BUFPOOL_PAGE_ID(7, page)), page);
    static const char partial[RIG_PAGE_SIZE] = "x";
    bufpool_frame *frame = rig_pin(BUFPOOL_PAGE_ID(7, 5), BUFPOOL_SHARED);
    ck_assert_mem_eq(bufpool_frame_data(frame), partial, sizeof partial);
    rig_unpin(frame);
    assert_status(rig_try_read(BUFPOOL_PAGE_ID(7, 6)), BUFPOOL_PAST_END);
    assert_ok(bufpool_file_close(rig.file));
    bufpool_store_close(store);
}
END_TEST

START_TEST(flush_writes_a_page_and_marks_it_clean)
{
    rig_open(1, NULL);
    rig_write(0, 3);
    assert_ok(bufpool_page_flush(rig.file, 0));
    ck_assert_uint_eq(memory_store_version(rig.store, 0), 3);
    ck_assert(!rig_info(0).dirty);
    rig_read(1);
    ck_assert_uint_eq(rig_writes.calls, 1);
    assert_status(bufpool_page_flush(rig.file, 0), BUFPOOL_NOT_FOUND);
}
END_TEST

START_TEST(flush_writes_a_page_that_the_caller_has_pinned)
{
    rig_open(2, NULL);
    rig_write(0, 3);
    bufpool_frame *shared = rig_pin(0, BUFPOOL_SHARED);
    bufpool_frame *exclusive = rig_pin(1, BUFPOOL_EXCLUSIVE);
    page_fill(bufpool_frame_data(exclusive), RIG_PAGE_SIZE, 1, 4);
    assert_ok(bufpool_page_flush(rig.file, 0));
    assert_ok(bufpool_page_flush(rig.file, 1));
    ck_assert_uint_eq(memory_store_version(rig.store, 0), 3);
    ck_assert_uint_eq(memory_store_version(rig.store, 1), 4);
    rig_unpin(shared);
    rig_unpin(exclusive);
}
END_TEST

START_TEST(file_flush_merges_neighbours_and_skips_clean_pages)
{
    static const bufpool_page_id scattered[] = {12, 10, 21, 13, 11, 20};
    rig_open(16, NULL);
    for (size_t i = 0; i < 6; i++)
        rig_write(scattered[i], 1);
    rig_use(14, 6, BUFPOOL_LOOKUP);
    assert_ok(bufpool_file_flush(rig.file));
    ck_assert_uint_eq(rig_writes.calls, 2);
    ck_assert_uint_eq(rig_writes.pages, 6);
    ck_assert_uint_eq(rig_stats().dirty_frames, 0);
    ck_assert_uint_eq(rig.store->syncs, 0);
}
END_TEST

START_TEST(sync_flushes_then_syncs_the_store_unless_a_write_failed)
{
    rig_open(2, NULL);
    rig_write(0, 1);
    memory_store_fail(rig.store, STORE_WRITE, 0, BUFPOOL_IO);
    assert_status(bufpool_file_sync(rig.file), BUFPOOL_IO);
    ck_assert_uint_eq(rig.store->syncs, 0);
    memory_store_fail(rig.store, STORE_WRITE, 0, BUFPOOL_OK);
    assert_ok(bufpool_file_sync(rig.file));
    ck_assert_uint_eq(memory_store_version(rig.store, 0), 1);
    ck_assert_uint_eq(rig.store->syncs, 1);
}
END_TEST

START_TEST(flushing_and_destroying_the_pool_write_every_dirty_page)
{
    rig_open(RIG_PAGES, NULL);
    for (bufpool_page_id id = 0; id < RIG_PAGES; id++)
        rig_write(id, id + 1);
    assert_ok(_i ? bufpool_destroy(rig.pool) : bufpool_flush(rig.pool));
    rig.pool = _i ? NULL : rig.pool;
    for (bufpool_page_id id = 0; id < RIG_PAGES; id++)
        assert_quietly(memory_store_version(rig.store, id) == id + 1);
    ck_assert_uint_eq(rig_writes.pages, RIG_PAGES);
}
END_TEST

START_TEST(pool_flush_goes_on_past_a_failure_and_returns_it)
{
    rig_open(8, NULL);
    rig_write(0, 1);
    memory_store *failing = memory_store_create(RIG_PAGE_SIZE, 1, 8, 8);
    rig.file = rig_add_file((bufpool_file_options){.store = &failing->base});
    rig_write(1, 1);
    rig_write(5, 1);
    memory_store_fail(failing, STORE_WRITE, 1, BUFPOOL_DISK_FULL);
    assert_status(bufpool_flush(rig.pool), BUFPOOL_DISK_FULL);
    assert_message_has("injected");
    ck_assert_uint_eq(memory_store_version(failing, 5), 1);
    ck_assert_uint_eq(memory_store_version(rig.store, 0), 1);
    ck_assert_uint_eq(rig_stats().dirty_frames, 1);
    memory_store_fail(failing, STORE_WRITE, 1, BUFPOOL_OK);
    assert_ok(bufpool_file_close(rig.file));
    memory_store_destroy(failing);
}
END_TEST

START_TEST(failed_write_leaves_the_page_dirty_and_resident)
{
    rig_open(1, NULL);
    rig_write(0, 5);
    memory_store_fail(rig.store, STORE_WRITE, 0, BUFPOOL_DISK_FULL);
    assert_status(bufpool_page_flush(rig.file, 0), BUFPOOL_DISK_FULL);
    assert_status(rig_try_read(1), BUFPOOL_DISK_FULL);
    assert_message_has("injected");
    assert_status(bufpool_file_evict(rig.file), BUFPOOL_DISK_FULL);
    assert_status(bufpool_file_close(rig.file), BUFPOOL_DISK_FULL);
    assert_status(bufpool_destroy(rig.pool), BUFPOOL_DISK_FULL);
    ck_assert(rig_info(0).dirty);
    ck_assert_uint_eq(rig_stats().writes, 0);

    memory_store_fail(rig.store, STORE_WRITE, 0, BUFPOOL_OK);
    rig_read(1);
    ck_assert_uint_eq(memory_store_version(rig.store, 0), 5);
}
END_TEST

START_TEST(unwritable_victim_does_not_block_other_evictions)
{
    rig_open(4, bufpool_policy_name(_i));
    rig_write(0, 5);
    rig_use(1, 3, BUFPOOL_LOOKUP);
    rig_use(1, 3, BUFPOOL_LOOKUP);
    memory_store_fail(rig.store, STORE_WRITE, 0, BUFPOOL_IO);
    /* With the others pinned, page 0 is every policy's victim. */
    bufpool_frame *others[3];
    for (bufpool_page_id id = 1; id <= 3; id++)
        others[id - 1] = rig_pin(id, BUFPOOL_SHARED);
    assert_status(rig_try_read(10), BUFPOOL_IO);
    for (size_t i = 0; i < 3; i++)
        rig_unpin(others[i]);
    ck_assert_str_eq(rig_info(0).queue, "unwritable");
    for (bufpool_page_id id = 10; id < 30; id++)
        ck_assert(rig_try_read(id) == BUFPOOL_OK || rig_try_read(id) == BUFPOOL_OK);

    memory_store_fail(rig.store, STORE_WRITE, 0, BUFPOOL_OK);
    rig_use(30, 20, BUFPOOL_LOOKUP);
    ck_assert(!rig_has(0));
    ck_assert_uint_eq(memory_store_version(rig.store, 0), 5);
}
END_TEST

START_TEST(evicting_a_file_writes_and_drops_only_its_pages)
{
    rig_open(8, NULL);
    bufpool_file *evicted = rig.file;
    rig_write(0, 1);
    rig_read(1);
    rig.file = rig_add_file((bufpool_file_options){0});
    rig_put(0, 2);
    ck_assert_uint_eq(bufpool_file_resident(evicted), 2);
    assert_ok(bufpool_file_evict(evicted));
    ck_assert_uint_eq(bufpool_file_resident(evicted), 0);
    ck_assert_uint_eq(memory_store_version(rig.store, 0), 1);
    ck_assert_uint_eq(rig_read(0), 2);
}
END_TEST

START_TEST(pinned_page_stops_evicting_closing_and_destroying_with_nothing_lost)
{
    rig_open(8, NULL);
    if (_i)
        rig.file = rig_add_file((bufpool_file_options){.unevictable = true});
    for (bufpool_page_id id = 0; id < 3; id++)
        (_i ? rig_put : rig_write)(id, 7);
    bufpool_frame *frame = rig_pin(1, BUFPOOL_EXCLUSIVE);
    assert_status(bufpool_file_evict(rig.file), BUFPOOL_PINNED);
    assert_status(bufpool_file_close(rig.file), BUFPOOL_PINNED);
    assert_status(bufpool_destroy(rig.pool), BUFPOOL_PINNED);
    rig_unpin(frame);
    for (bufpool_page_id id = 0; id < 3; id++)
        ck_assert_uint_eq(rig_read(id), 7);
}
END_TEST

START_TEST(refused_destroy_keeps_the_pages_of_other_files)
{
    rig_open(8, NULL);
    bufpool_frame *frame = rig_pin(0, BUFPOOL_SHARED);
    rig.file = rig_add_file((bufpool_file_options){.unevictable = true});
    rig_put(0, 7);
    assert_status(bufpool_destroy(rig.pool), BUFPOOL_PINNED);
    ck_assert_uint_eq(rig_read(0), 7);
    rig_unpin(frame);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_close);
    tcase_add_loop_test(tests, bad_pool_option_is_named, 0, sizeof bad_pools / sizeof *bad_pools);
    tcase_add_loop_test(tests, bad_file_option_is_named, 0, sizeof bad_files / sizeof *bad_files);
    tcase_add_test(tests, caller_only_store_cannot_back_a_file_or_a_prefetcher);
    tcase_add_test(tests, files_of_one_pool_keep_their_pages_apart);
    tcase_add_test(tests, pages_reach_segment_files_and_a_partial_page_reads_as_zeros);
    tcase_add_test(tests, flush_writes_a_page_and_marks_it_clean);
    tcase_add_test(tests, flush_writes_a_page_that_the_caller_has_pinned);
    tcase_add_test(tests, file_flush_merges_neighbours_and_skips_clean_pages);
    tcase_add_test(tests, sync_flushes_then_syncs_the_store_unless_a_write_failed);
    tcase_add_loop_test(tests, flushing_and_destroying_the_pool_write_every_dirty_page, 0, 2);
    tcase_add_test(tests, pool_flush_goes_on_past_a_failure_and_returns_it);
    tcase_add_test(tests, failed_write_leaves_the_page_dirty_and_resident);
    tcase_add_loop_test(tests, unwritable_victim_does_not_block_other_evictions, 0,
                        rig_policy_count());
    tcase_add_test(tests, evicting_a_file_writes_and_drops_only_its_pages);
    tcase_add_loop_test(tests, pinned_page_stops_evicting_closing_and_destroying_with_nothing_lost,
                        0, 2);
    tcase_add_test(tests, refused_destroy_keeps_the_pages_of_other_files);
}
