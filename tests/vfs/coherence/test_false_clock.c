/* Rule T7. This program stands in for libc's clock and timed waits, as a preloaded libfaketime
 * does. It runs on the kernel's real clock, since that is what is tested, and asserts no duration.
 */
#include "tests/support/outsider.h"
#include "tests/support/threads.h"

#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

typedef uint64_t false_time(uint64_t since_start);

static false_time *_Atomic falsify;
static uint64_t start_time;

static uint64_t stopped(uint64_t since_start)
{
    (void)since_start;
    return start_time;
}

static uint64_t slowed(uint64_t since_start)
{
    return start_time + since_start / 100000;
}

static uint64_t backwards(uint64_t since_start)
{
    return start_time - since_start / 1000;
}

static uint64_t ahead(uint64_t since_start)
{
    return start_time + since_start + 86400 * SECOND;
}

static uint64_t behind(uint64_t since_start)
{
    return start_time / 2 + since_start;
}

static false_time *const clocks[] = {stopped, slowed, backwards, ahead, behind};

int clock_gettime(clockid_t clock, struct timespec *out)
{
    (void)clock;
    uint64_t now = clock_true_nanoseconds();
    now = falsify ? falsify(now - start_time) : now;
    *out = (struct timespec){(time_t)(now / SECOND), (long)(now % SECOND)};
    return 0;
}

int pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *lock,
                           const struct timespec *limit)
{
    (void)limit;
    return pthread_cond_wait(condition, lock);
}

int nanosleep(const struct timespec *time, struct timespec *left)
{
    (void)time, (void)left;
    return pause();
}

static sqlite3 *db;
static sqlite3_stmt *query;

static void read_in_a_burst(void)
{
    for (int i = 0; i < 200; i++) {
        assert_quietly(sqlite3_step(query) == SQLITE_ROW);
        sqlite3_reset(query);
    }
}

static void connect_reader(void)
{
    const char *name = outsider_start("wal", false);
    pooled_set("read_ahead", "0");
    pooled_start("1M");
    db = pooled_open(name);
    ck_assert_int_eq(sqlite3_prepare_v2(db, "SELECT n FROM t WHERE id = 1", -1, &query, NULL), 0);
    outsider_run("UPDATE t SET n = n + 1 WHERE id = 1");
}

static void disconnect_reader(void)
{
    sqlite3_finalize(query);
    pooled_close(db);
}

START_TEST(lease_and_its_thread_end_when_the_clock_turns_false)
{
    while (thread_count() == 1)
        read_in_a_burst();
    start_time = clock_true_nanoseconds();
    falsify = clocks[_i];
    read_in_a_burst();
    await(outsider_number("PRAGMA wal_checkpoint(TRUNCATE)") == 0);
    /* The thread takes 0.4 s to end, so once is enough. */
    if (clocks[_i] == stopped)
        await(thread_count() == 1);
    falsify = NULL; /* Check reads the clock too */
}
END_TEST

START_TEST(no_lease_begins_on_a_false_clock)
{
    /* A second ago, and outside the gap in which a stopped clock would allow no lease anyway. */
    start_time = (clock_true_nanoseconds() / SECOND - 1) * SECOND + 20 * MILLISECOND;
    falsify = clocks[_i];
    read_in_a_burst();
    ck_assert_uint_eq(thread_count(), 1);
    ck_assert_int_eq(outsider_number("PRAGMA wal_checkpoint(TRUNCATE)"), 0);
    falsify = NULL; /* Check reads the clock too */
}
END_TEST

void add_tests(TCase *tests)
{
    int count = sizeof clocks / sizeof *clocks;
    tcase_set_timeout(tests, 20);
    tcase_add_checked_fixture(tests, connect_reader, disconnect_reader);
    tcase_add_loop_test(tests, lease_and_its_thread_end_when_the_clock_turns_false, 0, count);
    tcase_add_loop_test(tests, no_lease_begins_on_a_false_clock, 0, count);
}
