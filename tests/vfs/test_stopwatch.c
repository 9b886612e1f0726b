/* The sampling of reads. A read's time is made up by moving its start back. */
#include "bufpool/base/clock.h"
#include "tests/support/suite.h"
#include "vfs/estimate/stopwatch.h"

static live_usage counts;
static default_pager pager;
static stopwatch watch;

static void start(void)
{
    counts = (live_usage){0};
    pager.counts = &counts;
    stopwatch_init(&watch, &pager);
}

/* Returns how many were timed. */
static unsigned make_reads(unsigned count, uint64_t time)
{
    unsigned timed = 0;
    while (count--) {
        uint64_t began = stopwatch_start_read(&watch);
        timed += began != 0;
        stopwatch_stop_read(&watch, TIME_READING, began ? began - time : 0);
    }
    return timed;
}

START_TEST(a_sample_of_fast_reads_stands_for_all)
{
    start();
    ck_assert_uint_lt(make_reads(100000, 10 * MICROSECOND), 50000);
    ck_assert_uint_ge(counts.time[TIME_READING], SECOND);
}
END_TEST

START_TEST(slow_reads_are_all_timed_and_count_as_sleep)
{
    start();
    ck_assert_uint_eq(make_reads(1000, SECOND), 1000);
    ck_assert_uint_eq(counts.time[TIME_READING] / (100 * SECOND), 10);
    ck_assert_uint_eq(counts.time_asleep, counts.time[TIME_READING]);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_sample_of_fast_reads_stands_for_all);
    tcase_add_test(tests, slow_reads_are_all_timed_and_count_as_sleep);
}
