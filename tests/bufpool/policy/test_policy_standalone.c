/* Policies without a pool, through the installed header alone. */
#include "bufpool/bufpool_policy.h"
#include "tests/support/suite.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MOST_FRAMES 8

/* A cache of pages named by characters. An empty frame holds 0. */
static bufpool_policy *subject;
static char frames[MOST_FRAMES];
static size_t capacity;

static void start(const char *text, size_t frame_count)
{
    capacity = frame_count;
    memset(frames, 0, sizeof frames);
    assert_ok(bufpool_policy_create(text, capacity, &subject));
}

static void finish(void)
{
    bufpool_policy_destroy(subject);
    subject = NULL;
}

static size_t frame_of(char page)
{
    size_t frame = 0;
    while (frame < capacity && frames[frame] != page)
        frame++;
    return frame;
}

static void use(const char *pages)
{
    for (; *pages; pages++) {
        size_t frame = frame_of(*pages) < capacity ? frame_of(*pages) : frame_of(0);
        if (frame == capacity)
            assert_ok(bufpool_policy_evict(subject, &frame));
        frames[frame] = *pages;
        assert_ok(bufpool_policy_access(subject, frame, (uint64_t)*pages));
    }
}

static void set_pinned(char page, bool pinned)
{
    assert_ok(bufpool_policy_set_evictable(subject, frame_of(page), !pinned));
}

static size_t evictable_count(void)
{
    size_t count = SIZE_MAX;
    assert_ok(bufpool_policy_evictable_count(subject, &count));
    return count;
}

/* A pinned page has a star. */
static void assert_lists(const char *expected)
{
    char text[256] = "";
    bufpool_policy_entry *entries = NULL;
    size_t count = 0;
    assert_ok(bufpool_policy_list(subject, &entries, &count));
    for (size_t i = 0; i < count; i++) {
        ck_assert_uint_eq(entries[i].frame, frame_of((char)entries[i].page));
        sprintf(text + strlen(text), "%s%s:%c%s", i ? " " : "", entries[i].queue,
                (char)entries[i].page, entries[i].evictable ? "" : "*");
    }
    free(entries);
    ck_assert_str_eq(text, expected);
}

static void assert_refused(bufpool_status status, bufpool_status expected, const char *message)
{
    ck_assert_int_eq(status, expected);
    ck_assert_msg(strstr(bufpool_error_message(), message), "%s", bufpool_error_message());
}

START_TEST(pinned_frame_is_neither_evicted_nor_removed)
{
    size_t victim = SIZE_MAX;
    start(bufpool_policy_name(_i), 3);
    use("abc");
    set_pinned('a', true);
    set_pinned('a', true);
    set_pinned('c', true);
    ck_assert_uint_eq(evictable_count(), 1);
    assert_ok(bufpool_policy_evict(subject, &victim));
    ck_assert_uint_eq(victim, 1);
    assert_refused(bufpool_policy_evict(subject, &victim), BUFPOOL_FULL, "pinned or empty");
    assert_refused(bufpool_policy_remove(subject, 0), BUFPOOL_PINNED, "frame 0");
    set_pinned('a', false);
    set_pinned('c', false);
    ck_assert_uint_eq(evictable_count(), 2);
    assert_ok(bufpool_policy_remove(subject, 0));
    assert_ok(bufpool_policy_remove(subject, 0));
    assert_ok(bufpool_policy_evict(subject, &victim));
    ck_assert_uint_eq(victim, 2);
    assert_lists("");
}
END_TEST

START_TEST(queues_are_listed_in_order)
{
    start("2q-simple", 5);
    use("abcdedb");
    set_pinned('c', true);
    assert_lists("fifo:a fifo:c* fifo:e lru:d lru:b");
}
END_TEST

START_TEST(clock_clears_the_bit_of_a_pinned_frame_only_if_asked)
{
    start(_i ? "clock:clear_pinned=1" : "clock", 3);
    use("43");
    set_pinned('3', true);
    use("51");
    set_pinned('3', false);
    use("4");
    ck_assert_str_eq(frames, _i ? "145" : "134");
}
END_TEST

START_TEST(lru_2_ranks_a_returning_page_by_its_access_before_the_eviction)
{
    start("lru-2", 4);
    use("aabccdea");
    assert_lists("cold:d cold:e hot:a hot:c");
    use("b");
    assert_lists("cold:e hot:a hot:b hot:c");
}
END_TEST

START_TEST(bad_policy_or_capacity_is_refused)
{
    assert_refused(bufpool_policy_create(NULL, 1, &subject), BUFPOOL_INVALID, "no policy");
    assert_refused(bufpool_policy_create("mru", 1, &subject), BUFPOOL_INVALID, "'mru'");
    assert_refused(bufpool_policy_create("lru", 0, &subject), BUFPOOL_INVALID, "capacity 0");
    assert_refused(bufpool_policy_create("lru", SIZE_MAX, &subject), BUFPOOL_INVALID, "2147483647");
    assert_refused(bufpool_policy_create("lru", 1, NULL), BUFPOOL_INVALID, "NULL");
    ck_assert_ptr_null(subject);
    ck_assert_ptr_null(bufpool_policy_name(SIZE_MAX));
}
END_TEST

START_TEST(bad_call_is_refused_and_changes_nothing)
{
    size_t number;
    bufpool_policy_entry *entries;
    start("lru", 3);
    use("ab");
    assert_refused(bufpool_policy_access(subject, 3, 1), BUFPOOL_INVALID, "0 to 2");
    assert_refused(bufpool_policy_access(subject, 0, 1), BUFPOOL_INVALID, "holds page 97");
    assert_refused(bufpool_policy_set_evictable(subject, 3, true), BUFPOOL_INVALID, "frame 3");
    assert_refused(bufpool_policy_set_evictable(subject, 2, false), BUFPOOL_NOT_FOUND, "empty");
    assert_refused(bufpool_policy_remove(subject, SIZE_MAX), BUFPOOL_INVALID, "0 to 2");
    assert_refused(bufpool_policy_evict(subject, NULL), BUFPOOL_INVALID, "frame is NULL");
    assert_refused(bufpool_policy_evictable_count(subject, NULL), BUFPOOL_INVALID, "count is NULL");
    assert_refused(bufpool_policy_list(subject, NULL, &number), BUFPOOL_INVALID, "list is NULL");
    assert_refused(bufpool_policy_list(subject, &entries, NULL), BUFPOOL_INVALID, "list is NULL");
    assert_lists("lru:a lru:b");

    const char *message = "policy is NULL";
    assert_refused(bufpool_policy_access(NULL, 0, 0), BUFPOOL_INVALID, message);
    assert_refused(bufpool_policy_set_evictable(NULL, 0, true), BUFPOOL_INVALID, message);
    assert_refused(bufpool_policy_evict(NULL, &number), BUFPOOL_INVALID, message);
    assert_refused(bufpool_policy_remove(NULL, 0), BUFPOOL_INVALID, message);
    assert_refused(bufpool_policy_evictable_count(NULL, &number), BUFPOOL_INVALID, message);
    assert_refused(bufpool_policy_list(NULL, &entries, &number), BUFPOOL_INVALID, message);
}
END_TEST

void add_tests(TCase *tests)
{
    int count = 0;
    while (bufpool_policy_name(count))
        count++;
    tcase_add_checked_fixture(tests, NULL, finish);
    tcase_add_loop_test(tests, pinned_frame_is_neither_evicted_nor_removed, 0, count);
    tcase_add_test(tests, queues_are_listed_in_order);
    tcase_add_loop_test(tests, clock_clears_the_bit_of_a_pinned_frame_only_if_asked, 0, 2);
    tcase_add_test(tests, lru_2_ranks_a_returning_page_by_its_access_before_the_eviction);
    tcase_add_test(tests, bad_policy_or_capacity_is_refused);
    tcase_add_test(tests, bad_call_is_refused_and_changes_nothing);
}
