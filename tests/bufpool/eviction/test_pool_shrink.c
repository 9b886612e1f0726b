/* What a pool gives back when it shrinks, and what it keeps (rule F11). Also the share of the
 * budget that pinned overflow leaves to other pages (rule F10). */
#include "bufpool/eviction/core.h"
#include "tests/support/crowd.h"
#include "tests/support/rig.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define SMALL_PAGE ((size_t)512)
#define MANY ((size_t)32768)
#define FEW ((size_t)256)

static void finish(void)
{
    assert_pool_at_rest(rig.pool);
    rig_close();
}

static void resize(size_t frames)
{
    assert_ok(bufpool_resize(rig.pool, frames * bufpool_frame_cost(SMALL_PAGE, 0)));
}

static void put_pages(bufpool_page_id first, size_t count)
{
    uint64_t data[SMALL_PAGE / sizeof(uint64_t)];
    for (bufpool_page_id id = first; id < first + count; id++) {
        page_fill(data, sizeof data, id, 1);
        assert_ok(bufpool_page_put(rig.file, id, data, id, NULL));
    }
}

static void open_and_fill(const char *policy, size_t frames, size_t pages)
{
    rig_open_cache(1, policy);
    rig.file = rig_add_file((bufpool_file_options){.page_size = SMALL_PAGE});
    resize(frames);
    put_pages(0, pages);
}

static void use(bufpool_page_id id)
{
    bufpool_frame *frame = bufpool_page_find(rig.file, id);
    assert_quietly(frame && bufpool_frame_tag(frame) == id);
    assert_quietly(page_version(bufpool_frame_data(frame), SMALL_PAGE, id) == 1);
    bufpool_frame_touch(frame, BUFPOOL_LOOKUP);
    rig_unpin(frame);
}

/* Looks at the system's page that holds the address. */
static bool has_memory(const void *address)
{
    char *page = (char *)address - (uintptr_t)address % (uintptr_t)getpagesize();
    unsigned char present = 0;
    assert_quietly(mincore(page, 1, &present) == 0);
    return present & 1;
}

START_TEST(shrinking_gives_back_headers_table_and_policy)
{
    open_and_fill(bufpool_policy_name(_i), MANY, 2 * MANY);
    const bufpool_frame *header = slots_frame(&rig.pool->residents.slots, MANY / 2 + 512);
    const table_array *array = rig.pool->residents.table.array;
    ck_assert_uint_gt(rig_stats().metadata_bytes, MANY * 100);
    resize(FEW);
    ck_assert_uint_eq(rig_stats().frames, FEW);
    ck_assert_uint_lt(rig_stats().metadata_bytes, MANY * 8);
    if (getpagesize() == 4096) { /* larger pages leave more at the edges */
        ck_assert(!has_memory(header));
        ck_assert(!has_memory(&array->entries[MANY / 2]));
    }
    resize(MANY);
    put_pages(2 * MANY, MANY / 4);
    for (bufpool_page_id id = 2 * MANY; id < 2 * MANY + MANY / 4; id++)
        use(id);
    resize(FEW);
}
END_TEST

START_TEST(pages_keep_their_bytes_and_their_order_when_they_move)
{
    enum { FRAMES = 8192, APART = 64 };
    open_and_fill(bufpool_policy_name(_i), FRAMES, FRAMES);
    uint64_t seed = 1;
    for (bufpool_page_id id = 0; id < FRAMES; id += APART)
        bufpool_pages_discard(rig.file, id + 1, id + APART - 1);
    for (int i = 0; i < 200; i++)
        use(APART * random_below(&seed, FRAMES / APART));
    bufpool_frame_info *before, *after;
    size_t count;
    assert_ok(bufpool_frames_list(rig.pool, &before, &count));
    resize(FEW);
    assert_ok(bufpool_frames_list(rig.pool, &after, &count));
    ck_assert_uint_eq(count, FRAMES / APART);
    for (size_t i = 0; i < count; i++) {
        assert_quietly(after[i].frame < SLOTS_PER_BLOCK);
        assert_quietly(after[i].page == before[i].page && after[i].queue == before[i].queue);
        use(after[i].page);
    }
    free(before);
    free(after);
    put_pages(FRAMES, 2 * FEW);
}
END_TEST

START_TEST(dirty_page_is_still_dirty_after_it_has_moved)
{
    open_and_fill(NULL, MANY / 4, MANY / 8);
    bufpool_file *filler = rig.file;
    rig.file = rig_add_file((bufpool_file_options){.store = &rig.store->base});
    rig_write(0, 5);
    assert_ok(bufpool_file_close(filler));
    resize(FEW);
    ck_assert_uint_lt(rig_info(0).frame, SLOTS_PER_BLOCK);
    assert_ok(bufpool_flush(rig.pool));
    ck_assert_uint_eq(memory_store_version(rig.store, 0), 5);
}
END_TEST

static const struct {
    bool grows_again;
} straggler_cases[] = {{.grows_again = false}, {.grows_again = true}};

START_TEST(pinned_page_stays_in_its_frame_and_holds_up_only_its_block)
{
    open_and_fill(NULL, MANY, MANY);
    bufpool_frame *straggler = bufpool_page_find(rig.file, MANY - 1);
    resize(FEW);
    uint64_t with_straggler = rig_stats().metadata_bytes;
    ck_assert_uint_lt(with_straggler, MANY * 12);
    use(MANY - 1);
    ck_assert_str_eq(rig_info(MANY - 1).queue, "spare");
    if (straggler_cases[_i].grows_again) {
        resize(MANY);
        put_pages(MANY, MANY);
    }
    ck_assert_uint_eq(page_version(bufpool_frame_data(straggler), SMALL_PAGE, MANY - 1), 1);
    rig_unpin(straggler);
    bufpool_pages_discard(rig.file, MANY - 1, MANY - 1);
    resize(FEW);
    ck_assert_uint_lt(rig_stats().metadata_bytes, with_straggler);
}
END_TEST

static uint64_t advisors_samples(void)
{
    bufpool_advice advice[BUFPOOL_ADVICE_SIZES];
    bufpool_advice_read(rig.pool, advice);
    return advice[0].samples;
}

START_TEST(only_a_large_resize_restarts_the_advisor)
{
    rig_open(128, NULL);
    assert_ok(bufpool_advice_enable(rig.pool, true));
    rig_use(0, 200, BUFPOOL_LOOKUP);
    uint64_t samples = advisors_samples();
    ck_assert_uint_gt(samples, 0);
    assert_ok(bufpool_resize(rig.pool, 120 * RIG_PAGE_SIZE));
    ck_assert_uint_eq(advisors_samples(), samples);
    assert_ok(bufpool_resize(rig.pool, 110 * RIG_PAGE_SIZE));
    ck_assert_uint_eq(advisors_samples(), 0);
}
END_TEST

/* Several files stand for several connections, or temporary tables. Their pins go on arriving. */
START_TEST(pinned_overflow_leaves_other_pages_a_quarter_of_the_budget)
{
    enum { FRAMES = 400, HOT = 50, WRITERS = 8, PINS = 3 * FRAMES };
    rig_open(FRAMES, bufpool_policy_name(_i));
    bufpool_file *writers[WRITERS];
    for (size_t i = 0; i < WRITERS; i++)
        writers[i] = rig_add_file((bufpool_file_options){0});
    static bufpool_frame *pins[PINS];
    size_t reads_half_way = 0;
    for (size_t i = 0; i < PINS; i++) {
        assert_ok(bufpool_page_add(writers[i % WRITERS], i, BUFPOOL_ADD_OVERFLOW, &pins[i]));
        if (i >= FRAMES)
            rig_use(0, HOT, BUFPOOL_LOOKUP);
        if (i == PINS / 2)
            reads_half_way = rig_reads.pages;
    }
    /* There were 30,000 requests since then. */
    ck_assert_uint_lt(rig_reads.pages - reads_half_way, 1500);
    ck_assert_uint_le(rig_stats().frames, PINS + FRAMES / 4);
    for (size_t i = 0; i < PINS; i++) {
        if (i % 3 == 0)
            bufpool_pages_discard(writers[i % WRITERS], i, i);
        rig_unpin(pins[i]);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    int policies = rig_policy_count();
    tcase_add_checked_fixture(tests, NULL, finish);
    tcase_add_loop_test(tests, shrinking_gives_back_headers_table_and_policy, 0, policies);
    tcase_add_loop_test(tests, pages_keep_their_bytes_and_their_order_when_they_move, 0, policies);
    tcase_add_test(tests, dirty_page_is_still_dirty_after_it_has_moved);
    tcase_add_loop_test(tests, pinned_page_stays_in_its_frame_and_holds_up_only_its_block, 0, 2);
    tcase_add_test(tests, only_a_large_resize_restarts_the_advisor);
    tcase_add_loop_test(tests, pinned_overflow_leaves_other_pages_a_quarter_of_the_budget, 0,
                        policies);
}
