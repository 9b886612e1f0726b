/* A burst of reads keeps its WAL read lock, and nobody else suffers for it (rules T6 to T8). The
 * clock stands still unless a test moves it, so every read follows closely on the one before. */
#include "tests/checking/pause.h"
#include "tests/checking/set_clock.h"
#include "tests/support/outsider.h"
#include "tests/support/shim_vfs.h"
#include "tests/support/task.h"
#include "tests/support/threads.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define FIRST_WAL_LOCK 120
#define FIRST_READ_LOCK 123
#define WAL_LOCKS 8
#define PERIOD (40 * MILLISECOND)
#define GAP (4 * MILLISECOND)
#define BURST 16
#define ROUNDS 3
#define TRUNCATE "PRAGMA wal_checkpoint(TRUNCATE)"
#define COMMIT_ONE "UPDATE t SET n = n + 1 WHERE id = 1"

static const char *name, *index_path;
static sqlite3 *db;
static sqlite3_stmt *query;
static atomic_uint read_locks, lock_calls;

static void do_nothing(void)
{
}

static int watch_locks(int descriptor, int command, ...)
{
    va_list arguments;
    va_start(arguments, command);
    struct flock *lock = va_arg(arguments, struct flock *);
    va_end(arguments);
    checks_pause("test: inside the unix VFS's lock call");
    int result = fcntl(descriptor, command, lock);
    if (result == 0 && command == F_SETLK && lock->l_start >= FIRST_READ_LOCK &&
        lock->l_start < FIRST_WAL_LOCK + WAL_LOCKS) {
        unsigned slots = ((1U << lock->l_len) - 1) << (lock->l_start - FIRST_READ_LOCK);
        if (lock->l_type == F_UNLCK)
            read_locks &= ~slots;
        else
            read_locks |= slots;
        lock_calls++;
    }
    return result;
}

static void connect_reader(void)
{
    db = pooled_open(name);
    pooled_run(db, "PRAGMA synchronous = OFF");
    ck_assert_int_eq(sqlite3_prepare_v2(db, "SELECT n FROM t WHERE id = 1", -1, &query, NULL), 0);
}

static void disconnect_reader(void)
{
    sqlite3_finalize(query);
    pooled_close(db);
    query = NULL;
    db = NULL;
}

static void start_outsider(bool segmented)
{
    index_path = scratch_path(segmented ? "db/state-shm" : "db-shm");
    name = outsider_start("wal", segmented);
}

static void start_pool(void)
{
    clock_set(1000 * PERIOD + GAP);
    pooled_start("16M");
    sqlite3_vfs *vfs = sqlite3_vfs_find("unix");
    ck_assert_int_eq(vfs->xSetSystemCall(vfs, "fcntl", (sqlite3_syscall_ptr)watch_locks), 0);
}

static void start(bool segmented)
{
    start_outsider(segmented);
    start_pool();
    connect_reader();
}

static int read_once(void)
{
    assert_quietly(sqlite3_step(query) == SQLITE_ROW);
    assert_quietly(read_locks);
    int value = sqlite3_column_int(query, 0);
    sqlite3_reset(query);
    return value;
}

static void read_often(int times)
{
    while (times-- > 0)
        read_once();
}

static void take_lease(void)
{
    read_often(BURST + 1);
    ck_assert_uint_ne(read_locks, 0);
}

/* To the same moment of the next period, which is outside the gap. */
static void await_end_of_lease(void)
{
    clock_advance(PERIOD);
    await(!read_locks);
}

/* Returns once the timer has looked at the leases by the present time. One must be listed. */
static void await_sweep(void)
{
    for (int ticks = 0; ticks < 2; ticks++) {
        pause_at("lease timer ticks", do_nothing);
        await(pauses_were_reached());
    }
}

static void expect_no_lease(void)
{
    for (int i = 0; i < 100; i++) {
        read_once();
        assert_quietly(!read_locks);
    }
}

static unsigned lock_calls_of(int reads)
{
    lock_calls = 0;
    read_often(reads);
    return lock_calls;
}

START_TEST(burst_saves_its_lock_calls)
{
    start(_i);
    take_lease();
    ck_assert_uint_eq(lock_calls_of(200), 0);
    outsider_run(COMMIT_ONE);
    read_once();
    ck_assert_uint_eq(lock_calls_of(200), 0);
}
END_TEST

START_TEST(single_queries_keep_no_lock)
{
    start(_i);
    for (int i = 1; i <= 50; i++) {
        outsider_run(COMMIT_ONE);
        clock_advance(250 * MICROSECOND);
        ck_assert_int_eq(read_once(), i);
        ck_assert_uint_eq(read_locks, 0);
        ck_assert_int_eq(outsider_number(TRUNCATE), 0);
    }
}
END_TEST

START_TEST(lease_lasts_for_a_millisecond_after_its_last_use)
{
    start(false);
    take_lease();
    clock_advance(MILLISECOND);
    await_sweep();
    ck_assert_uint_ne(read_locks, 0);
    clock_advance(1);
    await_sweep();
    ck_assert_uint_eq(read_locks, 0);
}
END_TEST

static atomic_bool is_being_ended, reader_waits, reader_has_begun;

static void note_waiting(void)
{
    reader_waits = true;
}

static void let_the_reader_begin(void)
{
    pause_at("waiting for a mutex", note_waiting);
    is_being_ended = true;
    await(reader_waits || reader_has_begun);
}

START_TEST(transaction_that_meets_the_timer_gets_a_lock_of_its_own)
{
    start(false);
    take_lease();
    pause_at("ending a lease", let_the_reader_begin);
    clock_advance(2 * MILLISECOND);
    await(is_being_ended);
    pooled_run(db, "BEGIN");
    read_once();
    reader_has_begun = true;
    await_sweep();
    ck_assert_uint_ne(read_locks, 0);
}
END_TEST

static atomic_bool was_renewed;

static void renew_lease(void)
{
    take_lease();
    was_renewed = true;
}

START_TEST(lease_that_is_renewed_as_the_timer_forgets_it_still_ends)
{
    start(false);
    take_lease();
    pause_at("unlisting a lease", renew_lease);
    clock_advance(PERIOD);
    await(was_renewed);
    await_end_of_lease();
}
END_TEST

static bufpool_status read_without_threads(uint64_t unused)
{
    (void)unused;
    forbid_new_threads();
    expect_no_lease();
    return BUFPOOL_OK;
}

START_TEST(no_lease_if_no_thread_can_start)
{
    start(false);
    task_finish(task_start(read_without_threads, 0));
}
END_TEST

static void let_the_thread_end(void)
{
    clock_advance(10 * PERIOD);
}

START_TEST(lease_and_its_thread_end_after_the_burst_and_come_back)
{
    start(false);
    for (int round = 0; round < 2; round++) {
        outsider_run(COMMIT_ONE);
        take_lease();
        pause_at("thread lingers", let_the_thread_end);
        await_end_of_lease();
        ck_assert_int_eq(outsider_number(TRUNCATE), 0);
        await(thread_count() == 1);
    }
}
END_TEST

START_TEST(transaction_that_began_under_a_lease_keeps_its_lock)
{
    start(_i);
    for (int round = 0; round < ROUNDS; round++) {
        take_lease();
        pooled_run(db, "BEGIN");
        read_once();
        clock_advance(2 * MILLISECOND);
        await_sweep();
        outsider_run("UPDATE t SET n = n + 1");
        ck_assert_int_eq(outsider_number(TRUNCATE), 1);
        ck_assert_int_eq(pooled_number(db, "SELECT sum(n) FROM t"), round * (int64_t)OUTSIDER_ROWS);
        pooled_run(db, "COMMIT");
        await_end_of_lease();
        ck_assert_int_eq(outsider_number(TRUNCATE), 0);
    }
}
END_TEST

START_TEST(burst_sees_each_commit_at_once)
{
    start(_i);
    for (int i = 1; i <= 100; i++) {
        read_often(40);
        outsider_run(i % 3 ? COMMIT_ONE : COMMIT_ONE "; PRAGMA wal_checkpoint(RESTART)");
        ck_assert_int_eq(read_once(), i);
    }
}
END_TEST

/* Once all frames are in the file, SQLite asks for the first slot. */
START_TEST(lease_on_one_slot_does_not_stand_for_another)
{
    start(false);
    for (int round = 1; round <= ROUNDS; round++) {
        outsider_run(TRUNCATE ";" COMMIT_ONE);
        take_lease();
        outsider_run("PRAGMA wal_checkpoint");
        pooled_run(db, "BEGIN");
        ck_assert_int_eq(read_once(), round);
        ck_assert_uint_eq(read_locks, 1);
        pooled_run(db, "COMMIT");
        await_end_of_lease();
    }
}
END_TEST

/* As a replicator does. */
static int64_t try_for_all_locks(void)
{
    int descriptor = open(index_path, O_RDWR);
    struct flock all = {.l_type = F_WRLCK, .l_start = FIRST_WAL_LOCK, .l_len = WAL_LOCKS};
    bool has_all = fcntl(descriptor, F_SETLK, &all) == 0;
    close(descriptor);
    return has_all;
}

/* All processes leave the same gaps, or a poller would never find every lock free. */
START_TEST(endless_burst_leaves_a_poller_the_common_gap)
{
    start(_i);
    take_lease();
    for (uint64_t end = clock_nanoseconds() + 2 * PERIOD; clock_nanoseconds() < end;) {
        clock_advance(200 * MICROSECOND);
        read_once();
        assert_quietly(outsider_call(try_for_all_locks) == (clock_nanoseconds() % PERIOD < GAP));
    }
}
END_TEST

START_TEST(own_process_is_never_refused_a_lock)
{
    start(_i);
    sqlite3 *other = pooled_open(name);
    pooled_run(other, "PRAGMA synchronous = OFF");
    for (int round = 0; round < 2 * ROUNDS; round++) {
        pooled_run(other, COMMIT_ONE);
        take_lease();
        ck_assert_int_eq(pooled_number(round % 2 ? db : other, TRUNCATE), 0);
    }
    pooled_close(other);
    take_lease();
    pooled_run(db, "PRAGMA journal_mode = DELETE");
    ck_assert_uint_eq(read_locks, 0);
    outsider_run(COMMIT_ONE);
    ck_assert_int_eq(pooled_number(db, "SELECT sum(n) FROM t"), 2 * ROUNDS + 1);
}
END_TEST

START_TEST(close_ends_the_lease)
{
    start(_i);
    sqlite3 *other = pooled_open(name);
    for (int round = 0; round < ROUNDS; round++) {
        pooled_run(other, COMMIT_ONE);
        take_lease();
        disconnect_reader();
        ck_assert_uint_eq(read_locks, 0);
        ck_assert_int_eq(outsider_number(TRUNCATE), 0);
        connect_reader();
    }
    pooled_close(other);
}
END_TEST

/* Stock SQLite's WAL would reach 1,000 frames and one commit. */
START_TEST(bursts_let_a_writer_restart_its_wal)
{
    start(false);
    for (int commit = 0; commit < 800; commit++) {
        read_often(40);
        outsider_run("UPDATE t SET n = n + 1 WHERE id <= 10");
    }
    struct stat wal;
    ck_assert_int_eq(stat(scratch_path("db-wal"), &wal), 0);
    ck_assert_int_le(wal.st_size / (4096 + 24), 2020);
}
END_TEST

START_TEST(no_lease_while_a_foreign_checkpoint_is_due_or_half_done)
{
    start(false);
    outsider_run("PRAGMA wal_autocheckpoint = 0");
    for (int commit = 0; commit < 6; commit++)
        outsider_run("UPDATE t SET n = n + 1");
    expect_no_lease();
    pooled_run(db, "BEGIN");
    read_once();
    outsider_run(COMMIT_ONE "; PRAGMA wal_checkpoint");
    pooled_run(db, "COMMIT");
    expect_no_lease();
    ck_assert_int_eq(outsider_number(TRUNCATE), 0);
    take_lease();
}
END_TEST

static bool snapshot_survives_a_checkpoint(void)
{
    sqlite3 *own = pooled_open(name);
    int64_t first = pooled_number(own, "SELECT n FROM t WHERE id = 2");
    pooled_run(own, "BEGIN; SELECT n FROM t WHERE id = 1");
    outsider_run("UPDATE t SET n = n + 1");
    return outsider_number(TRUNCATE) == 1 &&
           pooled_number(own, "SELECT n FROM t WHERE id = 150") == first;
}

static void expect_child_to_read_under_real_locks(void)
{
    pid_t child = fork();
    if (child == 0)
        _exit(!snapshot_survives_a_checkpoint());
    ck_assert_int_eq(status_of(child), 0);
}

START_TEST(lease_ends_before_a_fork)
{
    start(_i);
    take_lease();
    pid_t child = fork();
    if (child == 0)
        _exit(read_locks != 0);
    ck_assert_int_eq(status_of(child), 0);
    take_lease();
    expect_child_to_read_under_real_locks();
    ck_assert_int_eq(outsider_number(TRUNCATE), 0);
}
END_TEST

static atomic_bool timer_is_late;

static void be_late(void)
{
    timer_is_late = true;
    await(!timer_is_late);
}

static void lose_patience(void)
{
    clock_advance(3 * PERIOD);
}

static void end_lease_in_parent(void)
{
    timer_is_late = false;
    await(!read_locks);
}

START_TEST(child_ends_a_lease_that_the_timer_was_too_late_for)
{
    start(false);
    outsider_run(COMMIT_ONE);
    take_lease();
    pause_at("lease timer ticks", be_late);
    await(timer_is_late);
    pause_at("fork waits for other threads", lose_patience);
    int go[2];
    ck_assert_int_eq(pipe(go), 0);
    pid_t child = fork();
    if (child == 0)
        _exit(read(go[0], &(char){0}, 1) != 1 || !snapshot_survives_a_checkpoint());
    end_lease_in_parent();
    ck_assert_int_eq(write(go[1], "", 1), 1);
    ck_assert_int_eq(status_of(child), 0);
}
END_TEST

static void fork_as_a_signal_handler_might(void)
{
    pid_t child = fork();
    if (child == 0)
        _exit(0);
    ck_assert_int_eq(status_of(child), 0);
}

START_TEST(fork_may_interrupt_the_start_of_a_lease)
{
    start(false);
    pause_at("lease is listed", fork_as_a_signal_handler_might);
    take_lease();
    ck_assert(pauses_were_reached());
}
END_TEST

/* The lease cannot end, because the interrupted call holds SQLite's mutex for the wal-index. */
START_TEST(fork_may_interrupt_another_connections_lock_call)
{
    start(false);
    sqlite3 *other = pooled_open(name);
    pooled_run(other, COMMIT_ONE "; BEGIN; SELECT count(*) FROM t");
    take_lease();
    pause_at("test: inside the unix VFS's lock call", fork_as_a_signal_handler_might);
    pause_at("fork waits for other threads", lose_patience);
    pooled_run(other, COMMIT_ONE "; COMMIT");
    ck_assert(pauses_were_reached());
    pooled_close(other);
}
END_TEST

START_TEST(child_ends_its_own_leases)
{
    start(_i);
    take_lease();
    await_end_of_lease();
    disconnect_reader();
    pid_t child = fork();
    if (child == 0) {
        connect_reader();
        take_lease();
        await_end_of_lease();
        _exit(0);
    }
    ck_assert_int_eq(status_of(child), 0);
}
END_TEST

START_TEST(setting_turns_leases_off_and_on)
{
    start(false);
    take_lease();
    pooled_set("leases", "0");
    ck_assert_uint_eq(read_locks, 0);
    expect_no_lease();
    pooled_set("leases", "1");
    take_lease();
}
END_TEST

static int succeed(void)
{
    return SQLITE_OK;
}

static sqlite3_mutex *dummy_mutex(int kind)
{
    (void)kind;
    return (sqlite3_mutex *)8;
}

static void ignore_mutex(sqlite3_mutex *mutex)
{
    (void)mutex;
}

static int try_mutex(sqlite3_mutex *mutex)
{
    (void)mutex;
    return SQLITE_OK;
}

START_TEST(no_lease_where_no_thread_may_end_it)
{
    enum { SANDBOX, SINGLE_THREAD, OTHER_PARENT, DUMMY_MUTEXES };
    /* As in a build with SQLITE_THREADSAFE=0 or SQLITE_MUTEX_NOOP. */
    sqlite3_mutex_methods dummies = {.xMutexInit = succeed,
                                     .xMutexEnd = succeed,
                                     .xMutexAlloc = dummy_mutex,
                                     .xMutexFree = ignore_mutex,
                                     .xMutexEnter = ignore_mutex,
                                     .xMutexTry = try_mutex,
                                     .xMutexLeave = ignore_mutex};
    start_outsider(false);
    if (_i == SANDBOX)
        pooled_set("sandbox", "1");
    if (_i == SINGLE_THREAD)
        ck_assert_int_eq(sqlite3_config(SQLITE_CONFIG_SINGLETHREAD), SQLITE_OK);
    if (_i == DUMMY_MUTEXES)
        ck_assert_int_eq(sqlite3_config(SQLITE_CONFIG_MUTEX, &dummies), SQLITE_OK);
    start_pool();
    if (_i == OTHER_PARENT) {
        shim_register("shim", "unix", (shim_options){0});
        pooled_set("parent", "shim");
    }
    connect_reader();
    expect_no_lease();
    ck_assert_uint_gt(lock_calls, 100);
    ck_assert_int_eq(thread_count(), 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 20);
    tcase_add_checked_fixture(tests, NULL, disconnect_reader);
    tcase_add_loop_test(tests, burst_saves_its_lock_calls, 0, 2);
    tcase_add_loop_test(tests, single_queries_keep_no_lock, 0, 2);
    tcase_add_test(tests, lease_lasts_for_a_millisecond_after_its_last_use);
    tcase_add_test(tests, transaction_that_meets_the_timer_gets_a_lock_of_its_own);
    tcase_add_test(tests, lease_that_is_renewed_as_the_timer_forgets_it_still_ends);
    tcase_add_test(tests, no_lease_if_no_thread_can_start);
    tcase_add_test(tests, lease_and_its_thread_end_after_the_burst_and_come_back);
    tcase_add_loop_test(tests, transaction_that_began_under_a_lease_keeps_its_lock, 0, 2);
    tcase_add_loop_test(tests, burst_sees_each_commit_at_once, 0, 2);
    tcase_add_test(tests, lease_on_one_slot_does_not_stand_for_another);
    tcase_add_loop_test(tests, endless_burst_leaves_a_poller_the_common_gap, 0, 2);
    tcase_add_loop_test(tests, own_process_is_never_refused_a_lock, 0, 2);
    tcase_add_loop_test(tests, close_ends_the_lease, 0, 2);
    tcase_add_test(tests, bursts_let_a_writer_restart_its_wal);
    tcase_add_test(tests, no_lease_while_a_foreign_checkpoint_is_due_or_half_done);
    tcase_add_loop_test(tests, lease_ends_before_a_fork, 0, 2);
    tcase_add_test(tests, child_ends_a_lease_that_the_timer_was_too_late_for);
    tcase_add_test(tests, fork_may_interrupt_the_start_of_a_lease);
    tcase_add_test(tests, fork_may_interrupt_another_connections_lock_call);
    tcase_add_loop_test(tests, child_ends_its_own_leases, 0, 2);
    tcase_add_test(tests, setting_turns_leases_off_and_on);
    tcase_add_loop_test(tests, no_lease_where_no_thread_may_end_it, 0, 4);
}
