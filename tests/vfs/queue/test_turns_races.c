/* The line of writers by itself, on a wal-index of the test's own (rules Q1 and Q2). */
#include "tests/checking/pause.h"
#include "tests/checking/set_clock.h"
#include "tests/support/suite.h"
#include "tests/support/task.h"
#include "tests/support/threads.h"
#include "vfs/coherence/wal_index.h"
#include "vfs/queue/turns.h"

#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define MOST_WAITERS 70
#define START (1000 * SECOND)
#define NEVER UINT64_C(0x1000000000000000)

static uint32_t region[64];
static turns holder = {.region = region}, waiters[MOST_WAITERS];
static task *tasks[MOST_WAITERS];
static atomic_int threads[MOST_WAITERS], latest_served;

static bufpool_status wait_for_turn(uint64_t number)
{
    threads[number] = gettid();
    bool has_come = turns_wait(&waiters[number], NEVER);
    threads[number] = 0;
    latest_served = (int)number;
    return has_come ? BUFPOOL_OK : BUFPOOL_BUSY;
}

static bool all_sleep(void)
{
    for (int i = 0; i < MOST_WAITERS; i++) {
        char path[64], status[200] = "";
        snprintf(path, sizeof path, "/proc/self/task/%d/stat", threads[i]);
        FILE *file = threads[i] ? fopen(path, "r") : NULL;
        bool is_awake = file && fgets(status, sizeof status, file) && !strstr(status, ") S ");
        if (file)
            fclose(file);
        if (is_awake)
            return false;
    }
    return true;
}

/* Without a time, the lock seems to have been held for long, and so no waiter polls. */
static void hold(turns *who)
{
    turns_note_taken(who, 0);
}

/* Takes a ticket and sleeps on it, or with `is_gone` only takes it. */
static void join(int number, bool is_gone)
{
    waiters[number].region = region;
    if (is_gone)
        ck_assert(!turns_wait(&waiters[number], 0));
    else
        tasks[number] = task_start_blocked(wait_for_turn, (uint64_t)number);
    await(all_sleep());
}

/* `from` hands the lock on, and the waiter with this number must be the one that takes it. */
static turns *serve(turns *from, int number)
{
    latest_served = -1;
    ck_assert(turns_announce(from, LOCK_FREE, clock_true_nanoseconds()));
    await(latest_served >= 0);
    ck_assert_int_eq(latest_served, number);
    assert_ok(task_finish(tasks[number]));
    __atomic_store_n(&region[WAL_INDEX_LOCK_BYTES + 1], LOCK_FREE, __ATOMIC_SEQ_CST);
    hold(&waiters[number]);
    turns_leave(&waiters[number]);
    await(all_sleep());
    return &waiters[number];
}

static const struct {
    const char *name;
    int count, gone_every;
    uint32_t first_ticket;
} lines[] = {{"a few", 5, 0, 0},
             {"more than there are bits to wake", MOST_WAITERS, 0, 0},
             {"every fifth has gone", MOST_WAITERS, 5, 0},
             {"the tickets wrap around", 40, 0, 4080}};

START_TEST(waiters_are_served_in_order_of_arrival)
{
    region[WAL_INDEX_LOCK_BYTES] = lines[_i].first_ticket << 12 | lines[_i].first_ticket;
    hold(&holder);
    bool is_gone[MOST_WAITERS] = {0};
    for (int i = 0; i < lines[_i].count; i++) {
        is_gone[i] = lines[_i].gone_every && i % lines[_i].gone_every == 2;
        join(i, is_gone[i]);
    }
    turns *last = &holder;
    for (int i = 0; i < lines[_i].count; i++)
        if (!is_gone[i])
            last = serve(last, i);
    ck_assert_msg(!turns_have_waiters(last), "%s", lines[_i].name);
}
END_TEST

START_TEST(waiter_that_was_struck_off_returns_to_the_front)
{
    hold(&holder);
    join(0, false);
    join(1, true);
    join(2, false);
    turns *last = serve(&holder, 0);
    join(1, false);
    serve(serve(last, 1), 2);
}
END_TEST

static void release(void)
{
    turns_announce(&holder, LOCK_FREE, clock_true_nanoseconds());
}

START_TEST(release_just_before_the_sleep_is_not_lost)
{
    hold(&holder);
    waiters[0].region = region;
    pause_at("a writer is about to sleep", release);
    ck_assert(turns_wait(&waiters[0], NEVER));
    ck_assert(pauses_were_reached());
}
END_TEST

static const struct {
    lock_state state;
    uint32_t frames;
    uint64_t lasts; /* for the first in line */
} claims[] = {{LOCK_FREE, 0, 0},
              {LOCK_KEPT, 0, 150 * MICROSECOND},
              {LOCK_CLAIMED, 0, 2 * MILLISECOND},
              {LOCK_DRAINING, 4000, 8 * MILLISECOND},
              {LOCK_DRAINING, 6000, 32 * MILLISECOND},
              {LOCK_DRAINING, 4000000, 256 * MILLISECOND}};

static void line_up_behind(int claim)
{
    clock_set(START);
    region[WAL_INDEX_LAST_FRAME] = claims[claim].frames;
    turns_note_taken(&holder, START);
    join(0, true);
    join(1, true);
    ck_assert(turns_announce(&holder, claims[claim].state, START));
}

START_TEST(every_claim_lapses_for_the_first_in_line)
{
    line_up_behind(_i);
    clock_set(START + claims[_i].lasts - MICROSECOND);
    ck_assert(!claims[_i].lasts || !turns_wait(&waiters[0], 0));
    clock_set(START + claims[_i].lasts);
    ck_assert(turns_wait(&waiters[0], 0));
    turns_are_in_use(&waiters[0]);
    ck_assert(!turns_is_anothers(&waiters[0], clock_true_nanoseconds()));
}
END_TEST

static bool may_go(turns *who, bool is_asleep, uint64_t now)
{
    clock_set(now);
    return is_asleep ? turns_wait(who, 0) : turns_are_in_use(who) && !turns_is_anothers(who, now);
}

/* The first has been killed or stopped. The second sees that in its sleep, or at its next try. */
START_TEST(silent_first_in_line_costs_two_milliseconds_once)
{
    int claim = _i / 2;
    bool is_asleep = _i % 2;
    line_up_behind(claim);
    uint64_t end = START + claims[claim].lasts + 2 * MILLISECOND;
    ck_assert(!may_go(&waiters[1], is_asleep, end - MICROSECOND));
    ck_assert(may_go(&waiters[1], is_asleep, end));
    turns_note_taken(&waiters[1], end);
    turns_leave(&waiters[1]);
    ck_assert(!turns_have_waiters(&waiters[1]));
}
END_TEST

START_TEST(claim_by_another_clock_counts_as_old)
{
    line_up_behind(3);
    ck_assert(!may_go(&waiters[0], true, START - MILLISECOND));
    ck_assert(may_go(&waiters[0], true, START - 100 * SECOND));
}
END_TEST

START_TEST(late_release_does_not_hide_the_next_holder)
{
    line_up_behind(0);
    turns_note_taken(&holder, START + MILLISECOND);
    turns_note_taken(&waiters[1], START + 2 * MILLISECOND);
    ck_assert(!turns_announce(&holder, LOCK_FREE, START + 3 * MILLISECOND));
    ck_assert(!may_go(&waiters[0], true, START + SECOND));
}
END_TEST

/* Keeping wakes nobody. So the sleep must be short by itself, and the clock is the real one. */
static void keep_without_waking(void)
{
    turns_announce(&holder, LOCK_KEPT, clock_true_nanoseconds());
    clock_set(0);
}

START_TEST(first_in_line_notices_a_keeper_that_does_not_return)
{
    clock_set(clock_true_nanoseconds());
    turns_note_taken(&holder, clock_true_nanoseconds());
    waiters[0].region = region;
    pause_at("a writer is about to sleep", keep_without_waking);
    ck_assert(turns_wait(&waiters[0], NEVER));
    ck_assert(pauses_were_reached());
}
END_TEST

#define COUNT(table) (int)(sizeof(table) / sizeof *(table))

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 10); /* a lost wake-up shows as a hang */
    tcase_add_loop_test(tests, waiters_are_served_in_order_of_arrival, 0, COUNT(lines));
    tcase_add_test(tests, waiter_that_was_struck_off_returns_to_the_front);
    tcase_add_test(tests, release_just_before_the_sleep_is_not_lost);
    tcase_add_loop_test(tests, every_claim_lapses_for_the_first_in_line, 0, COUNT(claims));
    tcase_add_loop_test(tests, silent_first_in_line_costs_two_milliseconds_once, 0,
                        2 * COUNT(claims));
    tcase_add_test(tests, claim_by_another_clock_counts_as_old);
    tcase_add_test(tests, late_release_does_not_hide_the_next_holder);
    tcase_add_test(tests, first_in_line_notices_a_keeper_that_does_not_return);
}
