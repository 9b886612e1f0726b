/* Each policy's rule, by example. test_policy_model.c tries them at random. */
#include "bufpool/eviction/shadow.h"
#include "tests/support/suite.h"

#include <stdio.h>
#include <string.h>

/* Pages are letters, and a page's slot is its place in the alphabet. */
static policy *subject;
static bool resident[26];

static void start(const char *text, size_t capacity)
{
    policy_destroy(subject);
    memset(resident, 0, sizeof resident);
    assert_ok(policy_create(text, capacity, &subject));
    assert_ok(policy_reserve(subject, 26));
}

static void use(const char *pages)
{
    for (; *pages; pages++) {
        uint32_t slot = (uint32_t)(*pages - 'a');
        if (resident[slot])
            policy_access(subject, slot);
        else
            policy_admit(subject, slot, slot);
        resident[slot] = true;
    }
}

static void set_pinned(const char *pages, bool pinned)
{
    for (; *pages; pages++)
        policy_set_evictable(subject, (uint32_t)(*pages - 'a'), !pinned);
}

/* Evicts as many pages as `expected` has. A '-' stands for no victim. */
static void assert_evicts(const char *expected)
{
    char victims[32] = "";
    for (size_t i = 0; expected[i]; i++) {
        uint32_t slot = policy_victim(subject);
        victims[i] = (char)(slot == POLICY_NO_SLOT ? '-' : 'a' + slot);
        if (slot != POLICY_NO_SLOT) {
            policy_evict(subject, slot);
            resident[slot] = false;
        }
    }
    ck_assert_str_eq(victims, expected);
}

static void describe_slot(void *text, uint32_t slot, const char *queue)
{
    size_t used = strlen(text);
    sprintf((char *)text + used, "%s%s:%c", used ? " " : "", queue, 'a' + slot);
}

static void assert_lists(const char *expected)
{
    char text[512] = "";
    policy_list(subject, describe_slot, text);
    ck_assert_str_eq(text, expected);
}

START_TEST(pinned_frame_is_never_the_victim)
{
    start(policy_name(_i), 3);
    use("abc");
    set_pinned("ab", true);
    assert_evicts("c-");
    set_pinned("b", false);
    assert_evicts("b-");
}
END_TEST

START_TEST(evictable_frames_are_counted_once)
{
    start(policy_name(_i), 4);
    ck_assert_uint_eq(policy_evictable_count(subject), 0);
    use("abca");
    set_pinned("aa", true);
    set_pinned("bb", false);
    ck_assert_uint_eq(policy_evictable_count(subject), 2);
}
END_TEST

START_TEST(removing_a_pinned_frame_is_refused)
{
    start(policy_name(_i), 2);
    use("ab");
    set_pinned("a", true);
    assert_status(policy_remove(subject, 0), BUFPOOL_PINNED);
    assert_ok(policy_remove(subject, 1));
    set_pinned("a", false);
    assert_evicts("a-");
}
END_TEST

START_TEST(skipped_frames_keep_their_rank)
{
    start(policy_name(_i), 1);
    use("abcde");
    set_pinned("abcd", true);
    assert_evicts("e-");
    set_pinned("cadb", false);
    assert_evicts("abcd");
}
END_TEST

START_TEST(metadata_stays_under_90_bytes_a_page)
{
    enum { PAGES = 5000 };
    shadow cache;
    uint64_t seed = 1;
    assert_ok(shadow_init(&cache, policy_name(_i), PAGES));
    for (int i = 0; i < 40 * PAGES; i++)
        shadow_request(&cache, random_below(&seed, 20 * PAGES), false);
    assert_ok(policy_reserve(cache.policy, PAGES + 1));
    ck_assert_uint_le(policy_memory_bytes(cache.policy), 90 * PAGES);
    shadow_free(&cache);
}
END_TEST

START_TEST(memory_follows_the_pages_and_not_the_capacity)
{
    start(policy_name(_i), (size_t)1 << 31);
    use("abc");
    assert_evicts("a");
    ck_assert_uint_le(policy_memory_bytes(subject), 8192);
}
END_TEST

START_TEST(lru_evicts_the_least_recently_used)
{
    start("lru", 4);
    use("abcdba");
    assert_evicts("cdba");
}
END_TEST

START_TEST(clock_clears_bits_and_takes_the_first_clear_frame)
{
    start("clock", 4);
    use("abcd");
    assert_evicts("a");
    use("be");
    assert_evicts("cd");
    /* The hand has cleared b, and has yet to pass e. */
    assert_evicts("be");
}
END_TEST

START_TEST(simple_2q_moves_a_page_to_the_lru_at_its_second_fetch)
{
    start("2q-simple", 4);
    use("abcdcac");
    assert_lists("fifo:b fifo:d lru:a lru:c");
    set_pinned("b", true);
    assert_evicts("dac-");
}
END_TEST

START_TEST(full_2q_ignores_hits_on_probation)
{
    start("2q", 4);
    use("abcdaaa");
    assert_evicts("ab");
}
END_TEST

START_TEST(full_2q_remembers_half_as_many_pages_as_it_holds)
{
    start("2q", 4);
    use("abcd");
    assert_evicts("abc");
    use("eabc");
    assert_lists("probation:d probation:e probation:a main:b main:c");
}
END_TEST

START_TEST(full_2q_keeps_a_quarter_for_probation)
{
    start("2q", 8);
    use("abcde");
    assert_evicts("ab");
    use("aba");
    assert_evicts("cbade");
}
END_TEST

START_TEST(removed_page_is_not_remembered)
{
    start("2q", 4);
    use("a");
    assert_ok(policy_remove(subject, 0));
    policy_admit(subject, 0, 0);
    assert_lists("probation:a");
}
END_TEST

START_TEST(lru_k_evicts_the_oldest_kth_access)
{
    start("lru-k:k=2", 3);
    use("abccbaa");
    assert_evicts("bca");
}
END_TEST

START_TEST(lru_k_evicts_pages_with_few_accesses_first_by_their_earliest)
{
    start("lru-k:k=3", 3);
    use("aaabcb");
    assert_lists("cold:b cold:c hot:a");
    assert_evicts("bca");
}
END_TEST

START_TEST(lru_1_is_lru)
{
    start("lru-k:k=1", 4);
    use("abcdba");
    assert_evicts("cdba");
}
END_TEST

START_TEST(lru_k_counts_correlated_accesses_as_one)
{
    start("lru-k:correlated=2", 3);
    use("abbca");
    assert_lists("cold:b cold:c hot:a");
}
END_TEST

START_TEST(lru_k_remembers_evicted_pages_only_with_history)
{
    start(_i ? "lru-k:history=1" : "lru-k", 2);
    use("ab");
    assert_evicts("a");
    use("a");
    assert_lists(_i ? "cold:b hot:a" : "cold:b cold:a");
}
END_TEST

static const struct {
    const char *text, *message;
} bad[] = {
    {NULL, "no policy"},
    {"", "choose from lru, clock, 2q-simple, 2q, lru-k, auto"},
    {"lru2", "unknown policy 'lru2'"},
    {"lru:k=2", "it has none"},
    {"lru-k:", "unknown option ''"},
    {"lru-k:k=2,", "unknown option ''"},
    {"lru-k:depth=2", "choose from k, correlated, history"},
    {"lru-k:k", "invalid value ''"},
    {"lru-k:k=0", "from 1 to 64"},
    {"lru-k:k=-1", "invalid value '-1'"},
    {"lru-k:k=2x", "invalid value '2x'"},
    {"lru-k:history=18446744073709551617", "from 0 to 1000000000"},
    {"lru-k:k=2,k=3", "given twice"},
};

/* Nine requests in ten are for a set of half the capacity, which moves. */
static double misses_on_a_moving_set(const char *text, size_t first_capacity, size_t capacity)
{
    shadow cache;
    uint64_t seed = 1, misses = 0;
    assert_ok(shadow_init(&cache, text, first_capacity));
    for (uint64_t i = 0; i < 2 * first_capacity; i++)
        shadow_request(&cache, ~i, false);
    cache.capacity = capacity;
    policy_set_capacity(cache.policy, capacity);
    for (uint64_t i = 0; i < 100 * capacity; i++) {
        uint64_t spread = random_below(&seed, 10) ? capacity / 2 : 10 * capacity;
        uint64_t first = i / (10 * capacity) * capacity;
        misses += !shadow_request(&cache, first + random_below(&seed, spread), false);
    }
    shadow_free(&cache);
    return (double)misses;
}

START_TEST(lru_2_misses_as_an_exact_history_of_its_present_capacity_does)
{
    size_t first_capacity = _i ? 20 : 1000;
    double misses = misses_on_a_moving_set("lru-2", first_capacity, 1000);
    ck_assert_double_eq_tol(
        misses / misses_on_a_moving_set("lru-k:history=1000", first_capacity, 1000), 1, 0.02);
    ck_assert_double_lt(misses, misses_on_a_moving_set("lru-k", first_capacity, 1000) / 2);
}
END_TEST

START_TEST(every_policy_is_presented_once)
{
    for (size_t i = 0; policy_name(i); i++) {
        int times = 0;
        for (size_t place = 0; policy_presented_name(place); place++)
            times += strcmp(policy_presented_name(place), policy_name(i)) == 0;
        ck_assert_int_eq(times, 1);
    }
}
END_TEST

START_TEST(bad_policy_is_refused_with_its_cause)
{
    assert_status(bufpool_policy_check(bad[_i].text), BUFPOOL_INVALID);
    ck_assert_msg(strstr(bufpool_error_message(), bad[_i].message), "%s", bufpool_error_message());
}
END_TEST

START_TEST(policy_text_is_kept_up_to_127_bytes)
{
    char text[160];
    sprintf(text, "lru-k:k=%0119d", 2);
    start(text, 1);
    ck_assert_str_eq(policy_text(subject), text);
    sprintf(text, "lru-k:k=%0120d", 2);
    assert_status(bufpool_policy_check(text), BUFPOOL_INVALID);
}
END_TEST

void add_tests(TCase *tests)
{
    int count = 0;
    while (policy_name(count))
        count++;
    tcase_add_loop_test(tests, pinned_frame_is_never_the_victim, 0, count);
    tcase_add_loop_test(tests, evictable_frames_are_counted_once, 0, count);
    tcase_add_loop_test(tests, removing_a_pinned_frame_is_refused, 0, count);
    tcase_add_loop_test(tests, skipped_frames_keep_their_rank, 0, count);
    tcase_add_loop_test(tests, metadata_stays_under_90_bytes_a_page, 0, count);
    tcase_add_loop_test(tests, memory_follows_the_pages_and_not_the_capacity, 0, count);
    tcase_add_test(tests, lru_evicts_the_least_recently_used);
    tcase_add_test(tests, clock_clears_bits_and_takes_the_first_clear_frame);
    tcase_add_test(tests, simple_2q_moves_a_page_to_the_lru_at_its_second_fetch);
    tcase_add_test(tests, full_2q_ignores_hits_on_probation);
    tcase_add_test(tests, full_2q_remembers_half_as_many_pages_as_it_holds);
    tcase_add_test(tests, full_2q_keeps_a_quarter_for_probation);
    tcase_add_test(tests, removed_page_is_not_remembered);
    tcase_add_test(tests, lru_k_evicts_the_oldest_kth_access);
    tcase_add_test(tests, lru_k_evicts_pages_with_few_accesses_first_by_their_earliest);
    tcase_add_test(tests, lru_1_is_lru);
    tcase_add_test(tests, lru_k_counts_correlated_accesses_as_one);
    tcase_add_loop_test(tests, lru_k_remembers_evicted_pages_only_with_history, 0, 2);
    tcase_add_loop_test(tests, lru_2_misses_as_an_exact_history_of_its_present_capacity_does, 0, 2);
    tcase_add_test(tests, every_policy_is_presented_once);
    tcase_add_loop_test(tests, bad_policy_is_refused_with_its_cause, 0, sizeof bad / sizeof *bad);
    tcase_add_test(tests, policy_text_is_kept_up_to_127_bytes);
}
