/* The sampled LRU, against a whole one. */
#include "tests/support/suite.h"
#include "vfs/estimate/sampled_lru.h"

#include <math.h>
#include <string.h>

#define MOST_PAGES 4000

static sampled_lru sampled;
static uint32_t stack[MOST_PAGES + 1], depth, capacity;
static uint64_t requests, estimated, misses;

static void empty(void)
{
    sampled_lru_empty(&sampled);
    depth = 0;
}

static void resize(uint32_t pages)
{
    sampled_lru_resize(&sampled, pages);
    capacity = pages;
    depth = depth < pages ? depth : pages;
    requests = estimated = misses = 0;
}

static void start(uint32_t pages)
{
    sampled_lru_free(&sampled);
    sampled_lru_init(&sampled);
    depth = 0;
    resize(pages);
}

static void request(uint32_t page)
{
    uint32_t at = 0;
    while (at < depth && stack[at] != page)
        at++;
    misses += at == depth;
    depth += at == depth && depth < capacity;
    memmove(stack + 1, stack, at * sizeof *stack);
    stack[0] = page;
    requests++;
    if (sampled_lru_follows(&sampled, page))
        estimated += sampled_lru_use(&sampled, page, false);
}

static void request_at_random(uint32_t pages, size_t count)
{
    uint64_t seed = 1;
    while (count--)
        request(2 + (uint32_t)random_below(&seed, 1 + random_below(&seed, pages)));
}

static void expect_within(double points)
{
    ck_assert_double_le(100 * fabs((double)estimated - (double)misses) / (double)requests, points);
}

START_TEST(it_is_exact_at_first_and_always_for_a_small_cache)
{
    start(481);
    request_at_random(2000, 8000);
    ck_assert_uint_eq(estimated, misses);
    start(1000000000);
    request_at_random(400, 8000);
    ck_assert_uint_eq(estimated, misses);
    start(150);
    request_at_random(600, 50000);
    ck_assert_uint_eq(estimated, misses);
}
END_TEST

START_TEST(a_busy_or_large_cache_is_sampled_closely)
{
    static const uint32_t capacities[] = {481, 513, 3000};
    start(capacities[_i]);
    request_at_random(MOST_PAGES, 40000);
    ck_assert_uint_ge(sampled.shift, 2);
    expect_within(3);
}
END_TEST

/* One fixed sample would count the three pages at the top never, or four times each. */
START_TEST(a_cache_that_is_often_emptied_is_estimated_without_bias)
{
    start(481);
    request_at_random(2000, 30000);
    resize(481);
    for (int turn = 0; turn < 2000; turn++) {
        empty();
        for (uint32_t page = 2; page < 5; page++)
            request(page);
    }
    ck_assert_uint_gt(sampled.shift, 0);
    expect_within(1);
}
END_TEST

START_TEST(a_cache_that_shrinks_gives_up_a_sample_that_is_too_thin)
{
    start(3000);
    request_at_random(MOST_PAGES, 20000);
    resize(10);
    request_at_random(30, 20000);
    expect_within(0.1);
}
END_TEST

/* A cache_size that is a power of two fills the entries exactly. */
START_TEST(no_run_of_sizes_overfills_the_entries)
{
    uint64_t seed = 1;
    start(1);
    for (int turn = 0; turn < 300; turn++) {
        uint32_t pages = (UINT32_C(4) << random_below(&seed, 13)) - 2;
        sampled_lru_resize(&sampled, pages + (uint32_t)random_below(&seed, 4));
        if (!random_below(&seed, 4))
            sampled_lru_empty(&sampled);
        for (uint32_t page = 2; page < 2 * pages; page++) {
            if (sampled_lru_follows(&sampled, page))
                sampled_lru_use(&sampled, page, false);
            if (sampled.count > sampled.allocated || sampled.allocated > LRU_MOST_ENTRIES)
                ck_abort_msg("%u entries for %u pages", sampled.count, sampled.capacity);
        }
    }
}
END_TEST

START_TEST(a_marked_use_misses_only_after_another)
{
    start(10);
    ck_assert_uint_eq(sampled_lru_use(&sampled, 2, false), 1);
    ck_assert_uint_eq(sampled_lru_use(&sampled, 2, true), 0);
    ck_assert_uint_eq(sampled_lru_use(&sampled, 2, true), 1);
    ck_assert_uint_eq(sampled_lru_use(&sampled, 2, false), 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, it_is_exact_at_first_and_always_for_a_small_cache);
    tcase_add_loop_test(tests, a_busy_or_large_cache_is_sampled_closely, 0, 3);
    tcase_add_test(tests, a_cache_that_is_often_emptied_is_estimated_without_bias);
    tcase_add_test(tests, a_cache_that_shrinks_gives_up_a_sample_that_is_too_thin);
    tcase_add_test(tests, no_run_of_sizes_overfills_the_entries);
    tcase_add_test(tests, a_marked_use_misses_only_after_another);
}
