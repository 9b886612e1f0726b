/* Connections in the writers' queue (rules Q2 to Q7). All act on one thread, the others while the
 * waiter stands at a pause point, and time passes only when the test says so. */
#include "tests/checking/pause.h"
#include "tests/checking/set_clock.h"
#include "tests/support/pooled.h"
#include "vfs/coherence/wal_index.h"
#include "vfs/queue/busy_handler.h"
#include "vfs/queue/write_queue.h"

#define SLEEPING "a writer is about to sleep"
#define ASKING "a writer is about to ask for the lock"
#define WRITE "UPDATE t SET n = n + 1"
#define COUNT(table) (int)(sizeof(table) / sizeof *(table))

static sqlite3 *holder, *waiter;
static turns stranger; /* another process's part in the line */
static uint64_t began;

static uint64_t now(void)
{
    return clock_true_nanoseconds();
}

static int attempt(sqlite3 *db, const char *sql)
{
    began = now();
    return sqlite3_exec(db, sql, NULL, NULL, NULL);
}

static uint64_t milliseconds_taken(void)
{
    return (now() - began) / MILLISECOND;
}

static int64_t waits(void)
{
    return pooled_number(holder, "SELECT lock_waits FROM bufpool_stats");
}

static void hold(void)
{
    pooled_run(holder, "BEGIN IMMEDIATE;" WRITE);
}

static void release(void)
{
    pooled_run(holder, "COMMIT");
}

static void tick(void)
{
    clock_advance(MILLISECOND);
    pause_at(SLEEPING, tick);
}

static void wait_for_holder(void)
{
    hold();
    pause_at(SLEEPING, release);
    ck_assert_int_eq(attempt(waiter, WRITE), SQLITE_OK);
    ck_assert(pauses_were_reached());
}

static void connect_to(const char *name)
{
    pooled_set("leases", "0");
    pooled_start("8M");
    holder = pooled_open(name);
    pooled_run(holder, "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF;"
                       "CREATE TABLE t(n); INSERT INTO t VALUES (0)");
    waiter = pooled_open(name);
    pooled_run(waiter, "PRAGMA synchronous = OFF; PRAGMA busy_timeout = 30; SELECT * FROM t");
    sqlite3_file *file = pooled_file(holder);
    file->pMethods->xShmMap(file, 0, 32768, false, (volatile void **)&stranger.region);
    clock_set(1000 * SECOND);
}

/* As a process that has waited before. */
static void start(void)
{
    connect_to("db");
    wait_for_holder();
    pooled_run(holder, "SELECT bufpool_reset()");
}

static void let_stranger_claim(void)
{
    ck_assert(turns_wait(&stranger, 0));
}

static int lock_checkpoint(sqlite3 *db, int flags)
{
    sqlite3_file *file = pooled_file(db);
    return file->pMethods->xShmLock(file, WAL_LOCK_CHECKPOINT, 1, flags | SQLITE_SHM_EXCLUSIVE);
}

START_TEST(waiter_goes_as_soon_as_the_lock_is_free)
{
    connect_to(_i ? "db?segment_size=64K" : "db");
    wait_for_holder();
    ck_assert_uint_eq(milliseconds_taken(), 0);
    ck_assert_int_eq(pooled_number(waiter, "SELECT n FROM t"), 2);
    ck_assert(!turns_have_waiters(&stranger));
    ck_assert_int_gt(pooled_number(waiter, "SELECT wal_bytes FROM bufpool_stats"), 3 * 4096);
    pooled_close(waiter);
    pooled_close(holder);
}
END_TEST

START_TEST(release_just_after_the_refusal_is_not_lost)
{
    start();
    pause_at(ASKING, hold);
    pause_at("a writer has been refused", release);
    pause_at(SLEEPING, tick);
    ck_assert_int_eq(attempt(waiter, WRITE), SQLITE_OK);
    ck_assert_uint_eq(milliseconds_taken(), 0);
    ck_assert_int_eq(waits(), 1);
}
END_TEST

static void commit(void)
{
    pooled_run(holder, WRITE);
}

START_TEST(commit_after_the_snapshot_costs_no_sleep)
{
    start();
    pause_at(ASKING, commit);
    ck_assert_int_eq(attempt(waiter, WRITE), SQLITE_OK);
    ck_assert_int_eq(waits(), 1);
    ck_assert_uint_eq(milliseconds_taken(), 0);
}
END_TEST

/* The waiter is woken, and finds that somebody outside the queue was quicker. */
static void barge(void)
{
    hold();
    pause_at(SLEEPING, tick);
}

static void release_in_vain(void)
{
    release();
    pause_at(ASKING, barge);
}

static void release_in_vain_late(void)
{
    if (milliseconds_taken() == 9) {
        release_in_vain();
        return;
    }
    clock_advance(MILLISECOND);
    pause_at(SLEEPING, release_in_vain_late);
}

/* The last sleep is from 18 to 30 ms. Woken in that, the waiter would have no try left. */
static void release_in_last_sleep(void)
{
    if (milliseconds_taken() == 20) {
        release();
        pause_at(ASKING, barge);
    }
    clock_advance(MILLISECOND);
    pause_at(SLEEPING, release_in_last_sleep);
}

/* As SQLite does when it finds the header half written. */
static void ask_without_snapshot(void)
{
    sqlite3_file *file = pooled_file(waiter);
    ck_assert_int_eq(
        file->pMethods->xShmLock(file, WAL_LOCK_WRITE, 1, SQLITE_SHM_LOCK | SQLITE_SHM_EXCLUSIVE),
        SQLITE_BUSY);
    tick();
}

static pause_action *const during_waits[] = {tick, release_in_vain, release_in_vain_late,
                                             release_in_last_sleep, ask_without_snapshot};

START_TEST(timeout_is_neither_shortened_nor_lengthened)
{
    start();
    hold();
    pause_at(SLEEPING, during_waits[_i]);
    ck_assert_int_eq(attempt(waiter, WRITE), SQLITE_BUSY);
    /* A sleep that ends between two ticks lasts until the second. */
    ck_assert_uint_eq(milliseconds_taken(), during_waits[_i] == release_in_vain ? 31 : 30);
    ck_assert(!turns_have_waiters(&stranger));
    ck_assert_int_eq(waits(), 1);
    ck_assert_int_eq(pooled_number(holder,
                                   "SELECT round(1000 * lock_wait_seconds) FROM bufpool_stats"
                                   " WHERE lock_wait_seconds = longest_lock_wait_seconds"),
                     milliseconds_taken());
    pooled_run(holder, "SELECT bufpool_reset()");
    ck_assert_int_eq(waits(), 0);
}
END_TEST

static sqlite3 *other_holder;

static void release_other(void)
{
    pooled_run(other_holder, "COMMIT");
}

static void release_one_by_one(void)
{
    release();
    pause_at(SLEEPING, release_other);
}

static void attach_other(void)
{
    other_holder = pooled_open("other");
    pooled_run(other_holder, "PRAGMA journal_mode = WAL; CREATE TABLE u(n)");
    char *attach = sqlite3_mprintf("ATTACH %Q AS other", scratch_path("other"));
    pooled_run(waiter, attach);
    sqlite3_free(attach);
    pooled_run(other_holder, "BEGIN IMMEDIATE");
}

static void release_early_in_a_long_sleep(void)
{
    bool is_time = milliseconds_taken() == 9;
    if (is_time)
        release();
    else
        clock_advance(MILLISECOND);
    pause_at(SLEEPING, is_time ? tick : release_early_in_a_long_sleep);
}

START_TEST(statement_has_one_timeout_for_two_databases)
{
    start();
    attach_other();
    hold();
    pause_at(SLEEPING, _i ? release_one_by_one : release_early_in_a_long_sleep);
    ck_assert_int_eq(attempt(waiter, "BEGIN IMMEDIATE"), _i ? SQLITE_OK : SQLITE_BUSY);
    ck_assert_uint_eq(milliseconds_taken(), _i ? 0 : 30);
    ck_assert_int_eq(waits(), 2);
}
END_TEST

static int switch_on_in_first_sleep(sqlite3_vfs *vfs, int microseconds)
{
    (void)vfs;
    pooled_set("write_queue", "1");
    return microseconds;
}

/* The queue has not seen the handler's first call, so it cannot tell which will be the last. */
START_TEST(unseen_sleep_counts_as_the_longest)
{
    start();
    hold();
    pooled_set("write_queue", "0");
    sqlite3_vfs_find("unix")->xSleep = switch_on_in_first_sleep;
    sqlite3 *fresh = pooled_open("db");
    sqlite3_busy_timeout(fresh, 30);
    pause_at(SLEEPING, tick);
    ck_assert_int_eq(attempt(fresh, WRITE), SQLITE_BUSY);
    ck_assert_uint_eq(milliseconds_taken(), 0); /* no sleep was a wait in line */
}
END_TEST

static int vain_wake_ups;

static void leap(void)
{
    clock_advance(SECOND);
}

static void barge_again(void);

/* The second action runs only if the release does not end the sleep. */
static void release_in_vain_again(void)
{
    if (sqlite3_get_autocommit(holder)) {
        leap();
        return;
    }
    release();
    pause_at(SLEEPING, release_in_vain_again);
    pause_at(ASKING, barge_again);
}

static void barge_again(void)
{
    if (milliseconds_taken() > 0)
        return;
    vain_wake_ups++;
    hold();
}

/* Each uses up a call of the handler, and the last sleep would have to make them all good. */
START_TEST(wake_ups_in_vain_are_limited)
{
    start();
    sqlite3_busy_timeout(waiter, 1000);
    hold();
    pause_at(SLEEPING, release_in_vain_again);
    ck_assert_int_eq(attempt(waiter, WRITE), SQLITE_OK);
    ck_assert_int_le(vain_wake_ups, 10);
}
END_TEST

static int handler_calls;

static int sleep_three_times(void *unused, int calls)
{
    (void)unused;
    handler_calls++;
    return calls < 3 && sqlite3_sleep(1);
}

static void have_no_timeout(void)
{
    sqlite3_busy_timeout(waiter, 0);
}

static void have_own_handler(void)
{
    sqlite3_busy_handler(waiter, sleep_three_times, NULL);
}

static void have_read(void)
{
    pooled_run(waiter, "BEGIN; SELECT * FROM t");
}

static void switch_off(void)
{
    pooled_set("write_queue", "0");
}

static void enter_sandbox(void)
{
    pooled_set("sandbox", "1");
}

static int skip_sleep(sqlite3_vfs *vfs, int microseconds)
{
    (void)vfs;
    return microseconds;
}

static void sleep_through_another_vfs(void)
{
    static sqlite3_vfs above;
    above = *sqlite3_vfs_find("bufpool");
    above.zName = "above";
    above.xSleep = skip_sleep;
    sqlite3_vfs_register(&above, false);
    waiter = pooled_open("db?vfs=above");
    sqlite3_busy_timeout(waiter, 3);
}

static sqlite3 *open_shared(void)
{
    sqlite3 *db = pooled_open("db?cache=shared");
    pooled_run(db, "PRAGMA busy_timeout = 3; BEGIN; SELECT * FROM sqlite_master");
    return db;
}

static void share_cache_with_a_reader(void)
{
    other_holder = open_shared();
    waiter = open_shared();
    pooled_run(waiter, "COMMIT");
}

static pause_action *const outsiders[] = {
    have_no_timeout,           have_own_handler,         have_read, switch_off, enter_sandbox,
    sleep_through_another_vfs, share_cache_with_a_reader};

START_TEST(free_lock_is_not_refused_to_one_that_would_not_wait_in_line)
{
    start();
    outsiders[_i]();
    let_stranger_claim();
    pause_at(SLEEPING, tick);
    ck_assert_int_eq(attempt(waiter, WRITE), SQLITE_OK);
    ck_assert_int_eq(handler_calls, 0);
    ck_assert_uint_eq(milliseconds_taken(), 0);
}
END_TEST

/* Such a connection would sleep as on stock SQLite, so only its count of calls shows a refusal. */
START_TEST(statement_on_another_vfs_does_not_yield)
{
    start();
    sleep_through_another_vfs();
    let_stranger_claim();
    pooled_run(waiter, WRITE);
    ck_assert_int_eq(busy_handler_of(waiter).calls, 0);
}
END_TEST

START_TEST(programs_own_sleep_is_left_alone)
{
    start();
    outsiders[_i]();
    hold();
    pause_at(SLEEPING, tick);
    ck_assert_int_eq(attempt(waiter, WRITE), SQLITE_BUSY);
    sqlite3_exec(waiter, "ROLLBACK", NULL, NULL, NULL);
    sqlite3_sleep(1);
    ck_assert_int_eq(handler_calls, outsiders[_i] == have_own_handler ? 4 : 0);
    ck_assert_uint_eq(milliseconds_taken(), 0);
}
END_TEST

START_TEST(newcomer_yields_until_the_claim_lapses_or_its_time_is_up)
{
    start();
    sqlite3_busy_timeout(waiter, _i ? 30 : 2);
    let_stranger_claim();
    pause_at(SLEEPING, tick);
    ck_assert_int_eq(attempt(waiter, WRITE), SQLITE_OK);
    ck_assert_uint_eq(milliseconds_taken(), _i ? 4 : 2);
}
END_TEST

START_TEST(nobody_yields_before_a_handler_has_been_seen_to_sleep)
{
    connect_to("db");
    let_stranger_claim();
    pause_at(SLEEPING, tick);
    ck_assert_int_eq(attempt(waiter, WRITE), SQLITE_OK);
    ck_assert_uint_eq(milliseconds_taken(), 0);
}
END_TEST

static void stranger_joins(void)
{
    ck_assert(!turns_wait(&stranger, 0));
}

/* The waiter gets a turn by waiting, with the stranger next in line. It then shows how soon it
 * comes back, for which it needs no timeout, and must not yield. */
static void establish_pause(uint64_t pause)
{
    hold();
    pause_at(SLEEPING, release);
    pooled_run(waiter, "BEGIN IMMEDIATE");
    stranger_joins();
    pooled_run(waiter, "COMMIT; PRAGMA busy_timeout = 0");
    for (int i = 0; i < 3; i++) {
        clock_advance(pause);
        pooled_run(waiter, WRITE);
    }
    sqlite3_busy_timeout(waiter, 30);
}

static bool is_handed_on(void)
{
    turns_are_in_use(&stranger);
    return !turns_is_anothers(&stranger, now());
}

START_TEST(writer_that_pauses_hands_the_lock_on)
{
    start();
    establish_pause(60 * MICROSECOND);
    ck_assert(is_handed_on());
}
END_TEST

START_TEST(writer_that_comes_straight_back_keeps_one_turn)
{
    start();
    establish_pause(10 * MICROSECOND);
    int commits = 0;
    for (; commits < 1000 && !is_handed_on(); commits++) {
        clock_advance(10 * MICROSECOND);
        pooled_run(waiter, WRITE);
    }
    ck_assert_int_eq(commits, 147);
}
END_TEST

START_TEST(keeper_hands_the_lock_on_when_it_checkpoints)
{
    start();
    establish_pause(10 * MICROSECOND);
    ck_assert(!is_handed_on());
    pooled_run(waiter, "PRAGMA wal_checkpoint");
    ck_assert(is_handed_on());
}
END_TEST

static bool were_others_paused;

static void end_running_checkpoint(void)
{
    clock_advance(5 * MILLISECOND);
    were_others_paused = !is_handed_on();
    lock_checkpoint(holder, SQLITE_SHM_UNLOCK);
}

static void let_a_second_pass(void)
{
    clock_advance(SECOND);
}

/* One commit of this many pages, while another connection's checkpoint is running. */
static void grow_wal(int pages, pause_action *meanwhile)
{
    ck_assert_int_eq(lock_checkpoint(holder, SQLITE_SHM_LOCK), SQLITE_OK);
    pause_at("a writer waits for a running checkpoint", meanwhile);
    char *sql = sqlite3_mprintf("INSERT INTO t VALUES (zeroblob(%d * 4096))", pages);
    pooled_run(waiter, sql);
    sqlite3_free(sql);
}

static bool is_drained(void)
{
    return stranger.region[WAL_INDEX_BACKFILL] == stranger.region[WAL_INDEX_LAST_FRAME];
}

START_TEST(writers_pause_until_a_long_wal_is_checkpointed)
{
    pooled_set("checkpoint", _i ? "background" : "inline");
    start();
    pooled_run(waiter, "PRAGMA synchronous = FULL;" WRITE);
    grow_wal(4100, end_running_checkpoint);
    ck_assert(were_others_paused);
    ck_assert(is_drained());
    ck_assert(!turns_are_in_use(&stranger));
}
END_TEST

START_TEST(short_wal_is_drained_only_for_saturated_writers)
{
    start();
    establish_pause((_i ? 10 : 60) * MICROSECOND);
    sqlite3_busy_timeout(waiter, 0);
    grow_wal(1100, end_running_checkpoint);
    ck_assert_int_eq(is_drained(), _i);
}
END_TEST

START_TEST(checkpoint_that_never_ends_is_waited_for_once)
{
    start();
    grow_wal(4100, let_a_second_pass);
    ck_assert(pauses_were_reached());
    ck_assert(!turns_are_in_use(&stranger));
    pause_at("a writer waits for a running checkpoint", let_a_second_pass);
    pooled_run(waiter, "INSERT INTO t VALUES (zeroblob(6000 * 4096))");
    ck_assert(!pauses_were_reached());
    lock_checkpoint(holder, SQLITE_SHM_UNLOCK);
    pooled_run(waiter, WRITE);
    ck_assert(!turns_checkpoint_is_stuck(&stranger));
}
END_TEST

START_TEST(pause_that_was_too_short_is_tried_again_only_for_a_longer_wal)
{
    start();
    grow_wal(4100, let_a_second_pass);
    lock_checkpoint(holder, SQLITE_SHM_UNLOCK);
    turns_note_checkpoint(&stranger, false);
    grow_wal(1000, end_running_checkpoint);
    ck_assert(!pauses_were_reached());
    pooled_run(waiter, "INSERT INTO t VALUES (zeroblob(4000 * 4096))");
    ck_assert(is_drained());
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 10); /* a lost wake-up shows as a hang */
    tcase_add_loop_test(tests, waiter_goes_as_soon_as_the_lock_is_free, 0, 2);
    tcase_add_test(tests, release_just_after_the_refusal_is_not_lost);
    tcase_add_test(tests, commit_after_the_snapshot_costs_no_sleep);
    tcase_add_loop_test(tests, timeout_is_neither_shortened_nor_lengthened, 0, COUNT(during_waits));
    tcase_add_loop_test(tests, statement_has_one_timeout_for_two_databases, 0, 2);
    tcase_add_test(tests, wake_ups_in_vain_are_limited);
    tcase_add_test(tests, unseen_sleep_counts_as_the_longest);
    tcase_add_loop_test(tests, free_lock_is_not_refused_to_one_that_would_not_wait_in_line, 0,
                        COUNT(outsiders));
    tcase_add_test(tests, statement_on_another_vfs_does_not_yield);
    tcase_add_loop_test(tests, programs_own_sleep_is_left_alone, 0, COUNT(outsiders));
    tcase_add_loop_test(tests, newcomer_yields_until_the_claim_lapses_or_its_time_is_up, 0, 2);
    tcase_add_test(tests, nobody_yields_before_a_handler_has_been_seen_to_sleep);
    tcase_add_test(tests, writer_that_pauses_hands_the_lock_on);
    tcase_add_test(tests, writer_that_comes_straight_back_keeps_one_turn);
    tcase_add_test(tests, keeper_hands_the_lock_on_when_it_checkpoints);
    tcase_add_loop_test(tests, writers_pause_until_a_long_wal_is_checkpointed, 0, 2);
    tcase_add_loop_test(tests, short_wal_is_drained_only_for_saturated_writers, 0, 2);
    tcase_add_test(tests, checkpoint_that_never_ends_is_waited_for_once);
    tcase_add_test(tests, pause_that_was_too_short_is_tried_again_only_for_a_longer_wal);
}
