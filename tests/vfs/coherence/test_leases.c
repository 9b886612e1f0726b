/* A burst of reads keeps its WAL read lock, and nobody else suffers for it. A busy machine may end
 * a lease early, so what needs one is tried several times. */
#include "tests/support/outsider.h"
#include "tests/support/shim_vfs.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define FIRST_WAL_LOCK 120
#define FIRST_READ_LOCK 123
#define WAL_LOCKS 8
#define PATIENCE_SECONDS 30
#define ROUNDS 10
#define TRUNCATE "PRAGMA wal_checkpoint(TRUNCATE)"
#define COMMIT_ONE "UPDATE t SET n = n + 1 WHERE id = 1"

static const char *name, *index_path;
static sqlite3 *db;
static sqlite3_stmt *query;
static atomic_uint read_locks, lock_calls;

static int watch_locks(int descriptor, int command, ...)
{
    va_list arguments;
    va_start(arguments, command);
    struct flock *lock = va_arg(arguments, struct flock *);
    va_end(arguments);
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

#define repeat_until(condition, step)                                                              \
    for (time_t began = time(NULL); !(condition); (step))                                          \
        if (time(NULL) - began > PATIENCE_SECONDS)                                                 \
    ck_abort_msg("%s stays false", #condition)

static void take_lease(void)
{
    read_once();
    repeat_until(read_locks, read_once());
}

static void expect_no_lease(void)
{
    for (int i = 0; i < 3000; i++) {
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

static int count_threads(void)
{
    DIR *tasks = opendir("/proc/self/task");
    ck_assert_ptr_nonnull(tasks);
    int count = 0;
    while (readdir(tasks))
        count++;
    closedir(tasks);
    return count - 2;
}

START_TEST(burst_saves_its_lock_calls)
{
    start(_i);
    repeat_until(lock_calls_of(200) < 10, (void)0);
    outsider_run(COMMIT_ONE);
    repeat_until(lock_calls_of(200) < 10, (void)0);
}
END_TEST

START_TEST(single_queries_keep_no_lock)
{
    start(_i);
    for (int i = 1; i <= 50; i++) {
        outsider_run(COMMIT_ONE);
        usleep(2000);
        ck_assert_int_eq(read_once(), i);
        ck_assert_uint_eq(read_locks, 0);
        ck_assert_int_eq(outsider_number(TRUNCATE), 0);
    }
}
END_TEST

START_TEST(lease_and_its_thread_end_after_the_burst_and_come_back)
{
    start(false);
    for (int round = 0; round < 2; round++) {
        outsider_run(COMMIT_ONE);
        take_lease();
        repeat_until(!read_locks, usleep(1000));
        ck_assert_int_eq(outsider_number(TRUNCATE), 0);
        repeat_until(count_threads() == 1, usleep(10000));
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
        usleep(10000);
        outsider_run("UPDATE t SET n = n + 1");
        ck_assert_int_eq(outsider_number(TRUNCATE), 1);
        ck_assert_int_eq(pooled_number(db, "SELECT sum(n) FROM t"), round * (int64_t)OUTSIDER_ROWS);
        pooled_run(db, "COMMIT");
        repeat_until(outsider_number(TRUNCATE) == 0, (void)0); /* half done, it bars leases */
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
        repeat_until(!read_locks, usleep(1000));
    }
}
END_TEST

/* As a replicator does. */
static int64_t poll_for_all_locks(void)
{
    int descriptor = open(index_path, O_RDWR);
    struct flock all = {.l_type = F_WRLCK, .l_start = FIRST_WAL_LOCK, .l_len = WAL_LOCKS};
    while (descriptor >= 0 && fcntl(descriptor, F_SETLK, &all) != 0)
        usleep(100);
    return close(descriptor);
}

START_TEST(poller_gets_all_locks_during_a_burst)
{
    start(_i);
    for (int round = 0; round < 3; round++) {
        take_lease();
        outsider_begin(poll_for_all_locks);
        repeat_until(outsider_is_done(), read_often(100));
        ck_assert_int_eq(outsider_result(), 0);
    }
}
END_TEST

static int64_t microseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

/* All processes leave the same gaps, or a poller would never find every lock free. */
START_TEST(no_lease_outlasts_a_transaction_in_the_common_gap)
{
    enum { PERIOD = 40000, GAP = 4000 };
    start(false);
    for (int round = 0; round < 5; round++) {
        take_lease();
        for (int64_t seen = 0; seen < 50;) {
            int64_t before = microseconds();
            read_often(2);
            if (before % PERIOD > GAP / 2 && microseconds() < before - before % PERIOD + GAP) {
                assert_quietly(!read_locks);
                seen++;
            }
        }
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
    usleep(10000);
    outsider_run("UPDATE t SET n = n + 1");
    return outsider_number(TRUNCATE) == 1 &&
           pooled_number(own, "SELECT n FROM t WHERE id = 150") == first;
}

START_TEST(child_forked_in_a_burst_reads_under_real_locks)
{
    start(_i);
    for (int round = 0; round < ROUNDS; round++) {
        take_lease();
        pid_t child = fork();
        if (child == 0)
            _exit(!snapshot_survives_a_checkpoint());
        int status = -1;
        waitpid(child, &status, 0);
        ck_assert_int_eq(status, 0);
        ck_assert_int_eq(outsider_number(TRUNCATE), 0);
    }
}
END_TEST

START_TEST(child_ends_its_own_leases)
{
    start(_i);
    take_lease();
    /* The timer must be past its start: a child inherits ASan's own locks as they are. */
    repeat_until(!read_locks, usleep(1000));
    disconnect_reader();
    pid_t child = fork();
    if (child == 0) {
        connect_reader();
        take_lease();
        repeat_until(!read_locks, usleep(1000));
        _exit(0);
    }
    int status = -1;
    waitpid(child, &status, 0);
    ck_assert_int_eq(status, 0);
}
END_TEST

START_TEST(setting_turns_leases_off_and_on)
{
    start(false);
    take_lease();
    pooled_set("leases", "0");
    repeat_until(!read_locks, usleep(1000));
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
    ck_assert_uint_gt(lock_calls, 3000);
    ck_assert_int_eq(count_threads(), 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, disconnect_reader);
    tcase_add_loop_test(tests, burst_saves_its_lock_calls, 0, 2);
    tcase_add_loop_test(tests, single_queries_keep_no_lock, 0, 2);
    tcase_add_test(tests, lease_and_its_thread_end_after_the_burst_and_come_back);
    tcase_add_loop_test(tests, transaction_that_began_under_a_lease_keeps_its_lock, 0, 2);
    tcase_add_loop_test(tests, burst_sees_each_commit_at_once, 0, 2);
    tcase_add_test(tests, lease_on_one_slot_does_not_stand_for_another);
    tcase_add_loop_test(tests, poller_gets_all_locks_during_a_burst, 0, 2);
    tcase_add_test(tests, no_lease_outlasts_a_transaction_in_the_common_gap);
    tcase_add_loop_test(tests, own_process_is_never_refused_a_lock, 0, 2);
    tcase_add_loop_test(tests, close_ends_the_lease, 0, 2);
    tcase_add_test(tests, bursts_let_a_writer_restart_its_wal);
    tcase_add_test(tests, no_lease_while_a_foreign_checkpoint_is_due_or_half_done);
    tcase_add_loop_test(tests, child_forked_in_a_burst_reads_under_real_locks, 0, 2);
    tcase_add_loop_test(tests, child_ends_its_own_leases, 0, 2);
    tcase_add_test(tests, setting_turns_leases_off_and_on);
    tcase_add_loop_test(tests, no_lease_where_no_thread_may_end_it, 0, 4);
}
