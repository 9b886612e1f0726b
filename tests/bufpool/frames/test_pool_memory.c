/* One budget for all page sizes, and what the system really has resident. */
#include "bufpool/policy/policy.h"
#include "tests/support/rig.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define MIB ((size_t)1 << 20)
#define MOST_CHUNKS 4096
#define CHUNK ((size_t)1 << 16)

/* Every stretch of memory in which the pool has handed out a page. */
static char *chunks[MOST_CHUNKS];
static size_t chunk_count;

static void note_chunk(char *data)
{
    char *chunk = data - (uintptr_t)data % CHUNK;
    for (size_t i = chunk_count; i-- > 0;)
        if (chunks[i] == chunk)
            return;
    assert_quietly(chunk_count < MOST_CHUNKS);
    chunks[chunk_count++] = chunk;
}

static size_t resident_bytes(void)
{
    size_t unit = (size_t)sysconf(_SC_PAGESIZE);
    size_t bytes = 0;
    for (size_t i = 0; i < chunk_count; i++) {
        for (size_t at = 0; at < CHUNK; at += unit) {
            unsigned char present = 0;
            assert_quietly(mincore(chunks[i] + at, unit, &present) == 0 || errno == ENOMEM);
            bytes += (present & 1) * unit;
        }
    }
    return bytes;
}

static bufpool_file *fill(bufpool_file_options options, size_t bytes)
{
    bufpool_file *file = rig_add_file(options);
    for (bufpool_page_id id = 0; id < bytes / options.page_size; id++) {
        bufpool_frame *frame;
        assert_ok(bufpool_page_add(file, id, 0, &frame));
        page_fill(bufpool_frame_data(frame), options.page_size, id, 1);
        note_chunk(bufpool_frame_data(frame));
        rig_unpin(frame);
    }
    return file;
}

/* Checks and touches those of the pages that are resident, and counts them. */
static size_t use(bufpool_file *file, size_t page_size, size_t pages, size_t stride)
{
    size_t found = 0;
    for (bufpool_page_id id = 0; id < pages; id += stride) {
        bufpool_frame *frame = bufpool_page_find(file, id);
        if (!frame)
            continue;
        assert_quietly(page_version(bufpool_frame_data(frame), page_size, id) == 1);
        bufpool_frame_touch(frame, BUFPOOL_LOOKUP);
        rig_unpin(frame);
        found++;
    }
    return found;
}

static void open_pool(size_t bytes, const char *policy)
{
    chunk_count = 0;
    rig_open_cache(bytes / RIG_PAGE_SIZE, policy);
}

START_TEST(only_small_pages_pay_for_bookkeeping)
{
    ck_assert_uint_eq(bufpool_frame_cost(4096, 0), 4096);
    ck_assert_uint_eq(bufpool_frame_cost(65536, 100), 65636);
    ck_assert_uint_gt(bufpool_frame_cost(2048, 100), 2148);
}
END_TEST

START_TEST(data_is_aligned_and_can_be_read_past_its_end)
{
    size_t page_size = (size_t)BUFPOOL_MIN_PAGE_SIZE << _i;
    open_pool(8 * MIB, NULL);
    bufpool_file *file = fill((bufpool_file_options){.page_size = page_size}, 5 * MIB);
    for (bufpool_page_id id = 0; id < 5 * MIB / page_size; id++) {
        bufpool_frame *frame = bufpool_page_find(file, id);
        const volatile char *data = bufpool_frame_data(frame);
        assert_quietly((uintptr_t)data % (page_size < 4096 ? page_size : 4096) == 0);
        (void)data[page_size];
        (void)data[page_size + 65535];
        rig_unpin(frame);
    }
    ck_assert_uint_eq(use(file, page_size, 5 * MIB / page_size, 1), 5 * MIB / page_size);
}
END_TEST

START_TEST(memory_moves_between_page_sizes)
{
    static const size_t sizes[] = {512, 65536, 4096, 1024, 32768, 2048, 16384, 8192};
    open_pool(4 * MIB, "lru");
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        bufpool_file *file = fill((bufpool_file_options){.page_size = sizes[i]}, 5 * MIB);
        ck_assert_uint_eq(use(file, sizes[i], 5 * MIB / sizes[i], 1),
                          4 * MIB / bufpool_frame_cost(sizes[i], 0));
        ck_assert_uint_le(resident_bytes(), 4 * MIB * 21 / 20);
    }
}
END_TEST

START_TEST(memory_between_scattered_hot_pages_moves_too)
{
    open_pool(8 * MIB, "2q-simple");
    bufpool_file *small = fill((bufpool_file_options){.page_size = 4096}, 8 * MIB);
    size_t hot = use(small, 4096, 2048, 8);
    fill((bufpool_file_options){.page_size = 65536}, 16 * MIB);
    ck_assert_uint_eq(use(small, 4096, 2048, 1), hot);
    ck_assert_uint_le(resident_bytes(), 8 * MIB * 21 / 20);
}
END_TEST

START_TEST(shrinking_returns_memory_to_the_system)
{
    open_pool(16 * MIB, "lru");
    bufpool_file *file = fill((bufpool_file_options){.page_size = 4096}, 16 * MIB);
    ck_assert_uint_eq(resident_bytes(), 16 * MIB);
    use(file, 4096, 4096, 16);
    assert_ok(bufpool_resize(rig.pool, MIB));
    ck_assert_uint_le(resident_bytes(), MIB * 11 / 10);
    ck_assert_uint_eq(use(file, 4096, 4096, 16), 256);

    assert_ok(bufpool_resize(rig.pool, 16 * MIB));
    fill((bufpool_file_options){.page_size = 4096}, 15 * MIB);
    ck_assert_uint_le(chunk_count * CHUNK, 16 * MIB);
}
END_TEST

START_TEST(closing_an_unevictable_file_returns_its_memory)
{
    open_pool(MIB, NULL);
    bufpool_file *file =
        fill((bufpool_file_options){.page_size = 4096, .unevictable = true}, 8 * MIB);
    assert_ok(bufpool_file_close(file));
    ck_assert_uint_le(resident_bytes(), MIB * 11 / 10);
}
END_TEST

START_TEST(metadata_with_full_history_is_under_5_percent)
{
    open_pool(64 * MIB, policy_name(_i));
    assert_ok(bufpool_advice_enable(rig.pool, true));
    for (bufpool_page_id id = 0; id < 8 * 16384; id++) {
        bufpool_frame *frame;
        assert_ok(bufpool_page_add(rig.file, id, 0, &frame));
        rig_unpin(frame);
    }
    ck_assert_uint_gt(rig_stats().metadata_bytes, 16384 * 64);
    ck_assert_uint_lt(rig_stats().metadata_bytes, 64 * MIB / 20);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_close);
    tcase_add_test(tests, only_small_pages_pay_for_bookkeeping);
    tcase_add_loop_test(tests, data_is_aligned_and_can_be_read_past_its_end, 0, 8);
    tcase_add_test(tests, memory_moves_between_page_sizes);
    tcase_add_test(tests, memory_between_scattered_hot_pages_moves_too);
    tcase_add_test(tests, shrinking_returns_memory_to_the_system);
    tcase_add_test(tests, closing_an_unevictable_file_returns_its_memory);
    tcase_add_loop_test(tests, metadata_with_full_history_is_under_5_percent, 0,
                        rig_policy_count());
}
