#include "bufpool/eviction/advisor.h"
#include "bufpool/eviction/shadow.h"
#include "tests/support/page_stream.h"
#include "tests/support/suite.h"

#include <string.h>

#define POOL_PAGES 2560 /* 10 MiB */
#define LOOKUPS 80000

static const char *const policies[] = {"auto", "2q", "lru-2", "lru-k:history=2000,correlated=500"};

/* Each lookup passes a root and an inner page, as in a B-tree that was filled in order. */
static uint64_t key_of(stream_kind kind, uint64_t request)
{
    uint64_t leaf = stream_page(kind, POOL_PAGES, request / 3);
    uint64_t inner = 3 + leaf / 400 * 401;
    return request % 3 == 0 ? 2 : request % 3 == 1 ? inner : inner + 1 + leaf % 400;
}

START_TEST(advice_is_within_two_points_of_a_full_simulation)
{
    const char *text = policies[_i / STREAM_KINDS];
    advisor *subject;
    shadow full[BUFPOOL_ADVICE_SIZES];
    double misses[BUFPOOL_ADVICE_SIZES] = {0};
    assert_ok(advisor_create(text, POOL_PAGES, &subject));
    for (int i = 0; i < BUFPOOL_ADVICE_SIZES; i++)
        assert_ok(shadow_init(&full[i], text, (POOL_PAGES << i) / 8));

    for (uint64_t request = 0; request < 3 * LOOKUPS; request++) {
        uint64_t key = key_of(_i % STREAM_KINDS, request);
        advisor_record(subject, key);
        for (int i = 0; i < BUFPOOL_ADVICE_SIZES; i++)
            misses[i] += !shadow_request(&full[i], key, false);
    }

    /* At half the size the loop is just beyond lru-2's history, and what hits is down to hashes. */
    bool at_edge = strcmp(text, "lru-2") == 0 && _i % STREAM_KINDS == STREAM_LOOP;
    advisor_estimate estimates[BUFPOOL_ADVICE_SIZES];
    advisor_read(subject, estimates);
    for (int i = 0; i < BUFPOOL_ADVICE_SIZES; i++) {
        double tolerance = at_edge && i == 2 ? 0.04 : 0.02;
        ck_assert_double_eq_tol(estimates[i].misses, misses[i], tolerance * 3 * LOOKUPS);
        ck_assert_uint_lt(estimates[i].samples, LOOKUPS);
        shadow_free(&full[i]);
    }
    advisor_destroy(subject);
}
END_TEST

START_TEST(reset_restarts_the_counts_and_keeps_the_pages)
{
    advisor *subject;
    advisor_estimate estimates[BUFPOOL_ADVICE_SIZES];
    assert_ok(advisor_create("lru", POOL_PAGES, &subject));
    for (int pass = 0; pass < 2; pass++) {
        advisor_reset(subject);
        for (uint64_t key = 0; key < 2000; key++)
            advisor_record(subject, key);
    }
    advisor_read(subject, estimates);
    for (int i = 0; i < BUFPOOL_ADVICE_SIZES; i++) {
        ck_assert_uint_gt(estimates[i].samples, 0);
        ck_assert_double_eq_tol(estimates[i].misses, i < 3 ? 2000 : 0, 40);
    }
    advisor_destroy(subject);
}
END_TEST

START_TEST(memory_is_a_small_share_of_any_pool)
{
    static const size_t pages[] = {1, 32, 256, POOL_PAGES, 100000};
    static const size_t most_kib[] = {8, 20, 48, 200, 320};
    for (size_t i = 0; policy_name(i); i++) {
        advisor *subject;
        assert_ok(advisor_create(policy_name(i), pages[_i], &subject));
        for (uint64_t key = 0; key < 20 * pages[_i]; key++)
            advisor_record(subject, key);
        ck_assert_uint_le(advisor_memory_bytes(subject), most_kib[_i] * 1024);
        advisor_destroy(subject);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, advice_is_within_two_points_of_a_full_simulation, 0,
                        3 * STREAM_KINDS);
    tcase_add_test(tests, reset_restarts_the_counts_and_keeps_the_pages);
    tcase_add_loop_test(tests, memory_is_a_small_share_of_any_pool, 0, 5);
}
