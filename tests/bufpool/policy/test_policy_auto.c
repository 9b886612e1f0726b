/* `auto` against the other policies. tests/e2e/test_simulate.py has the public traces. */
#include "bufpool/eviction/shadow.h"
#include "tests/support/page_stream.h"
#include "tests/support/suite.h"

#include <string.h>

#define PAGES 1500
#define REQUESTS (80 * PAGES)

/* Plays the kinds in turn, each on pages of its own. Returns the misses of the last. */
static double misses_of(const char *text, const stream_kind *kinds, size_t count)
{
    shadow cache;
    double misses = 0;
    assert_ok(shadow_init(&cache, text, PAGES));
    for (uint64_t part = 0; part < count; part++) {
        misses = 0;
        for (uint64_t i = 0; i < REQUESTS; i++)
            misses += !shadow_request(&cache, (part << 32) + stream_page(kinds[part], PAGES, i), 0);
    }
    shadow_free(&cache);
    return misses;
}

static void assert_near_the_best(const stream_kind *kinds, size_t count, double factor)
{
    double misses = misses_of("auto", kinds, count);
    for (size_t i = 0; policy_name(i); i++)
        if (strcmp(policy_name(i), "auto") != 0)
            ck_assert_double_le(misses, factor * misses_of(policy_name(i), kinds, count));
}

START_TEST(auto_is_within_5_percent_of_every_policy)
{
    assert_near_the_best(&(stream_kind){_i}, 1, 1.05);
}
END_TEST

START_TEST(auto_adapts_when_the_workload_changes)
{
    assert_near_the_best((stream_kind[]){_i / STREAM_KINDS, _i % STREAM_KINDS}, 2, 1.1);
}
END_TEST

START_TEST(scan_does_not_push_out_the_hot_pages)
{
    shadow cache;
    assert_ok(shadow_init(&cache, "auto", PAGES));
    for (uint64_t round = 0; round < 5; round++) {
        for (uint64_t page = 0; page < PAGES / 2; page++)
            assert_quietly(shadow_request(&cache, page, false) == (round > 0));
        for (uint64_t page = 0; page < 10 * PAGES; page++)
            shadow_request(&cache, ((round + 1) << 32) + page, false);
    }
    shadow_free(&cache);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, auto_is_within_5_percent_of_every_policy, 0, STREAM_KINDS);
    tcase_add_loop_test(tests, auto_adapts_when_the_workload_changes, 0,
                        STREAM_KINDS * STREAM_KINDS);
    tcase_add_test(tests, scan_does_not_push_out_the_hot_pages);
}
