/* fork() at bad moments (rules T1 to T4). The clock stands still unless a test moves it, so a fork
 * that waits where it must not never ends. */
#define SQLITE_CORE
#include "bufpool/eviction/core.h"
#include "bufpool/store/descriptors.h"
#include "tests/checking/pause.h"
#include "tests/checking/set_clock.h"
#include "tests/support/pooled.h"
#include "tests/support/task.h"
#include "tests/support/threads.h"
#include "vfs/base/runtime.h"
#include "vfs/files/shared_file.h"
#include "vfs/process/settings.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define ROWS 200
#define SUM "SELECT sum(id) FROM t WHERE length(body) = 800"
#define OUTSIDE_A_GAP (SECOND + 10 * MILLISECOND)

static const char *name = "db";
static sqlite3 *db;
static int64_t right_sum;

static void start(void)
{
    clock_set(OUTSIDE_A_GAP);
    pooled_start("128K");
    pooled_create_scattered(name, ROWS);
    db = pooled_open(name);
    right_sum = pooled_number(db, SUM);
}

static void close_connection(void)
{
    pooled_close(db);
}

/* ---- A signal handler forks. The test stands in for it wherever the library can stop ---- */

static _Thread_local bool is_interruptible;
static bool child_carries_on, is_child;
static unsigned stops, children;

static void interrupt(void)
{
    /* Every stop at first, and then fewer and fewer. */
    if (!is_interruptible || stops++ % (1 + children / 8) != 0)
        return;
    is_interruptible = false;
    pid_t child = fork();
    is_child = child == 0;
    if (is_child && !child_carries_on)
        _exit(0);
    if (is_child)
        return;
    assert_quietly(status_of(child) == 0);
    children++;
    is_interruptible = true;
}

void __real_checks_pause(const char *point);

void __wrap_checks_pause(const char *point)
{
    interrupt();
    __real_checks_pause(point);
}

static ssize_t interrupted_read(int descriptor, void *data, size_t length, off_t offset)
{
    interrupt();
    return pread(descriptor, data, length, offset);
}

static int interrupted_lock(int descriptor, int command, ...)
{
    va_list arguments;
    va_start(arguments, command);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    interrupt();
    return fcntl(descriptor, command, argument);
}

static void interrupt_system_calls(void)
{
    sqlite3_vfs *unix_vfs = sqlite3_vfs_find("unix");
    unix_vfs->xSetSystemCall(unix_vfs, "pread", (sqlite3_syscall_ptr)interrupted_read);
    unix_vfs->xSetSystemCall(unix_vfs, "pread64", (sqlite3_syscall_ptr)interrupted_read);
    unix_vfs->xSetSystemCall(unix_vfs, "fcntl", (sqlite3_syscall_ptr)interrupted_lock);
}

static void open_scan_and_close(void)
{
    sqlite3 *own = pooled_open(name);
    for (int i = 0; i < 2; i++)
        assert_quietly(pooled_number(own, SUM) == right_sum);
    pooled_close(own);
}

static void read_in_a_burst(void)
{
    for (int i = 0; i < 100; i++)
        assert_quietly(pooled_number(db, "SELECT length(body) FROM t LIMIT 1") == 800);
}

static void write_and_resize(void)
{
    pooled_run(db, "UPDATE t SET body = upper(body); PRAGMA wal_checkpoint");
    pooled_set("size", "256K");
    pooled_run(db, "UPDATE t SET body = lower(body)");
}

static const struct {
    const char *name, *journal_mode, *setting;
    void (*work)(void);
    bool child_carries_on; /* which two processes cannot both do with one write */
} interruptions[] = {
    {"db", "delete", NULL, write_and_resize, false},
    {"db", "wal", NULL, write_and_resize, false},
    {"db?segment_size=64K", "wal", NULL, write_and_resize, false},
    {"db", "delete", NULL, open_scan_and_close, true},
    {"db", "wal", NULL, open_scan_and_close, true},
    {"db?segment_size=64K", "delete", NULL, open_scan_and_close, true},
    {"db", "delete", "trace", open_scan_and_close, true},
    {"db", "delete", "publish", open_scan_and_close, true},
    {"db", "wal", NULL, read_in_a_burst, true},
};

START_TEST(fork_may_interrupt_the_library_anywhere)
{
    /* A connection's own mutex knows its holder by an id that a fork changes. */
    ck_assert_int_eq(sqlite3_config(SQLITE_CONFIG_MULTITHREAD), SQLITE_OK);
    const char *setting = interruptions[_i].setting;
    name = interruptions[_i].name;
    child_carries_on = interruptions[_i].child_carries_on;
    pooled_set("read_ahead", "0");
    if (setting)
        pooled_set(setting, strcmp(setting, "trace") == 0 ? scratch_path("trace") : "1");
    start();
    char pragmas[80];
    snprintf(pragmas, sizeof pragmas, "PRAGMA synchronous = OFF; PRAGMA journal_mode = %s",
             interruptions[_i].journal_mode);
    pooled_run(db, pragmas);
    pooled_close_cold(db);
    interrupt_system_calls();
    db = pooled_open(name);
    pooled_run(db, pragmas);

    is_interruptible = true;
    interruptions[_i].work();
    is_interruptible = false;
    assert_quietly(pooled_number(db, SUM) == right_sum);
    if (is_child)
        _exit(0);
    ck_assert_uint_gt(children, 20);
}
END_TEST

/* ---- Another thread holds a lock ---- */

static atomic_bool is_holding, may_release;

static void hold_pool(void)
{
    lock_take(&runtime.pool->lock);
    is_holding = true;
    await(may_release);
    lock_release(&runtime.pool->lock);
}

static void hold_settings(void)
{
    settings_lock();
    is_holding = true;
    await(may_release);
    settings_unlock();
}

static void let_the_holder_finish(void)
{
    may_release = true;
}

static void lose_patience(void)
{
    clock_advance(FORK_PATIENCE);
}

static const struct {
    void (*hold)(void);
    pause_action *when_the_fork_waits;
    bool child_has_same_pool;
} holders[] = {
    {hold_pool, let_the_holder_finish, true},
    {hold_pool, lose_patience, false},
    {hold_settings, NULL, true},
};

static bufpool_status hold(uint64_t row)
{
    holders[row].hold();
    return BUFPOOL_OK;
}

START_TEST(child_opens_connections_whatever_another_thread_holds)
{
    start();
    const bufpool *parents_pool = runtime.pool;
    task *holder = task_start(hold, _i);
    await(is_holding);
    if (holders[_i].when_the_fork_waits)
        pause_at("waiting for a mutex", holders[_i].when_the_fork_waits);
    pid_t child = fork();
    if (child == 0) {
        pooled_set("read_ahead", "0");
        open_scan_and_close();
        if (holders[_i].child_has_same_pool)
            assert_quietly(pooled_number(db, SUM) == right_sum);
        _exit((runtime.pool == parents_pool) != holders[_i].child_has_same_pool);
    }
    ck_assert(pauses_were_reached());
    may_release = true;
    task_finish(holder);
    ck_assert_int_eq(status_of(child), 0);
}
END_TEST

static void stay_until_released(void)
{
    is_holding = true;
    await(may_release);
}

static bufpool_status open_another_file(uint64_t unused)
{
    (void)unused;
    pooled_close(pooled_open("another"));
    return BUFPOOL_OK;
}

START_TEST(child_mends_a_list_of_files_that_another_thread_was_changing)
{
    start();
    pause_at("file is half out of the list", stay_until_released);
    task *opener = task_start(open_another_file, 0);
    await(is_holding);
    pause_at("waiting for a mutex", lose_patience);
    pid_t child = fork();
    if (child == 0) {
        open_scan_and_close();
        close_connection();
        pooled_set("keep_pages", "0");
        _exit(shared_files_first() != NULL);
    }
    ck_assert(pauses_were_reached());
    may_release = true;
    task_finish(opener);
    ck_assert_int_eq(status_of(child), 0);
}
END_TEST

static atomic_bool is_reading;

static ssize_t read_once_released(int descriptor, void *data, size_t length, off_t offset)
{
    if (!atomic_exchange(&is_reading, true))
        await(may_release);
    return pread(descriptor, data, length, offset);
}

static bufpool_status scan(uint64_t unused)
{
    (void)unused;
    open_scan_and_close();
    return BUFPOOL_OK;
}

static bufpool_status scan_on(uint64_t connection)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    pooled_number((sqlite3 *)(uintptr_t)connection, SUM);
    return BUFPOOL_OK;
}

START_TEST(child_does_not_wait_for_a_page_that_another_thread_was_reading)
{
    is_reading = true;
    pooled_start("128K");
    sqlite3_vfs *unix_vfs = sqlite3_vfs_find("unix");
    unix_vfs->xSetSystemCall(unix_vfs, "pread", (sqlite3_syscall_ptr)read_once_released);
    unix_vfs->xSetSystemCall(unix_vfs, "pread64", (sqlite3_syscall_ptr)read_once_released);
    start();
    sqlite3 *other = pooled_open(name);
    pooled_run(other, "BEGIN; SELECT count(*) FROM sqlite_master");
    pooled_run(db, "BEGIN; SELECT count(*) FROM sqlite_master");
    is_reading = false;
    task *reader = task_start(scan_on, (uintptr_t)other);
    await(is_reading);
    pid_t child = fork();
    if (child == 0)
        _exit(pooled_number(db, SUM) != right_sum);
    ck_assert_int_eq(status_of(child), 0);
    may_release = true;
    task_finish(reader);
    pooled_close(other);
}
END_TEST

/* ---- The host's own handlers ---- */

static task *latecomer;
static atomic_bool latecomer_waits, latecomer_is_done;

static void note_waiting(void)
{
    latecomer_waits = true;
}

static bufpool_status scan_and_tell(uint64_t unused)
{
    scan(unused);
    latecomer_is_done = true;
    return BUFPOOL_OK;
}

static void start_latecomer(void)
{
    pause_at("waiting for a fork", note_waiting);
    latecomer = task_start(scan_and_tell, 0);
    await(latecomer_waits || latecomer_is_done);
}

START_TEST(other_threads_keep_out_until_the_fork_has_ended)
{
    start();
    set_early_fork_handlers(start_latecomer, NULL);
    pid_t child = fork();
    if (child == 0)
        _exit(latecomer_is_done);
    ck_assert_int_eq(status_of(child), 0);
    task_finish(latecomer);
}
END_TEST

static void wait_for_a_query(void)
{
    pause_at("waiting for a fork", lose_patience);
    task_finish(task_start(scan, 0));
}

static const struct {
    bool are_early;
    void (*before)(void), (*in_child)(void);
} handlers[] = {
    {true, wait_for_a_query, NULL},
    {true, open_scan_and_close, NULL},
    {true, NULL, open_scan_and_close},
    {true, wait_for_a_query, open_scan_and_close},
    {false, open_scan_and_close, open_scan_and_close},
};

START_TEST(handlers_of_the_host_may_use_sqlite_or_wait_for_a_thread_that_does)
{
    pooled_set("read_ahead", "0");
    start();
    if (handlers[_i].are_early)
        set_early_fork_handlers(handlers[_i].before, handlers[_i].in_child);
    else
        pthread_atfork(handlers[_i].before, NULL, handlers[_i].in_child);
    unsigned generation = forks.generation;
    pid_t child = fork();
    if (child == 0) {
        open_scan_and_close();
        _exit(forks.generation != generation + 1);
    }
    ck_assert(pauses_were_reached());
    ck_assert_int_eq(status_of(child), 0);
}
END_TEST

static descriptor_loan loan;

static void add_descriptor(void)
{
    descriptors_add(open("/dev/null", O_RDONLY), descriptors_new_owner(), 0, &loan);
    descriptors_release(&loan);
}

START_TEST(descriptor_that_is_opened_during_a_fork_is_not_kept)
{
    set_early_fork_handlers(add_descriptor, NULL);
    pid_t child = fork();
    if (child == 0)
        _exit(0);
    ck_assert_int_eq(status_of(child), 0);
    ck_assert_int_eq(loan.slot, -1);
    add_descriptor();
    ck_assert_int_ge(loan.slot, 0);
}
END_TEST

#define COUNT(table) (sizeof(table) / sizeof *(table))

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 30);
    tcase_add_checked_fixture(tests, NULL, close_connection);
    tcase_add_loop_test(tests, fork_may_interrupt_the_library_anywhere, 0, COUNT(interruptions));
    tcase_add_loop_test(tests, child_opens_connections_whatever_another_thread_holds, 0,
                        COUNT(holders));
    tcase_add_test(tests, child_mends_a_list_of_files_that_another_thread_was_changing);
    tcase_add_test(tests, child_does_not_wait_for_a_page_that_another_thread_was_reading);
    tcase_add_test(tests, other_threads_keep_out_until_the_fork_has_ended);
    tcase_add_loop_test(tests, handlers_of_the_host_may_use_sqlite_or_wait_for_a_thread_that_does,
                        0, COUNT(handlers));
    tcase_add_test(tests, descriptor_that_is_opened_during_a_fork_is_not_kept);
}
