/* Rules S1 to S3: mmap's speed without its crash. */
#include "tests/support/threads.h"
#include "tests/vfs/system_cache/tier.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static sqlite3 *db;
static sigjmp_buf escape;
static volatile sig_atomic_t host_faults, blocked_in_handler;
static bool changes_reads, seems_overlaid;

int fstatfs64(int descriptor, struct statfs64 *out)
{
    int result = (int)syscall(SYS_fstatfs, descriptor, out);
    if (seems_overlaid)
        out->f_type = OVERLAYFS_SUPER_MAGIC;
    return result;
}

/* As a preloaded library would. */
__attribute__((visibility("default"))) ssize_t pread64(int descriptor, void *data, size_t length,
                                                       off_t offset)
{
    ssize_t got = syscall(SYS_pread64, descriptor, data, length, offset);
    if (changes_reads && got == 4096 && offset && ((char *)data)[0] == 13)
        ((char *)data)[4095] = 1;
    return got;
}

/* Each chunk has been read often enough to be copied from the mapping, and no scan gets frames. */
static void start(void)
{
    bool is_to_change_reads = changes_reads;
    changes_reads = false; /* or the outsider would write what it was given */
    create_big("wal", false);
    outsider_run("SELECT n FROM t");
    changes_reads = is_to_change_reads;
    pooled_start("64M");
    db = pooled_open("db");
    ck_assert_int_eq(pooled_number(db, SCAN_BIG), BIG_ROWS);
}

static int64_t cut_in_half(void)
{
    return truncate(scratch_path("db"), 8 * MEBIBYTE);
}

static void on_host_fault(int number)
{
    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    blocked_in_handler = sigismember(&blocked, number) && sigismember(&blocked, SIGUSR1);
    host_faults++;
    siglongjmp(escape, 1);
}

static void do_nothing(void)
{
}

static void install_handler(void)
{
    struct sigaction action = {.sa_handler = on_host_fault};
    sigaddset(&action.sa_mask, SIGUSR1);
    sigaction(SIGBUS, &action, NULL);
}

static void restore_default(void)
{
    signal(SIGBUS, SIG_DFL);
}

static void ignore_signal(void)
{
    signal(SIGBUS, SIG_IGN);
}

static void save_and_restore(void)
{
    signal(SIGBUS, signal(SIGBUS, on_host_fault));
}

static void block_signal(void)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
}

static void (*const habits[])(void) = {do_nothing,    install_handler, restore_default,
                                       ignore_signal, block_signal,    save_and_restore};
#define HABITS 6

static void fault_in_host(void)
{
    int file = open(scratch_path("empty"), O_RDWR | O_CREAT, 0600);
    volatile char *byte = mmap(NULL, 1, PROT_READ, MAP_SHARED, file, 0);
    if (!sigsetjmp(escape, 1))
        (void)*byte;
}

/* Stock SQLite finds zeros where the pages were. */
static void expect_damage(int result)
{
    ck_assert_int_eq(result, SQLITE_CORRUPT);
    ck_assert_int_eq(host_faults, 0);
}

START_TEST(file_that_is_cut_short_gives_an_error)
{
    enum { BEFORE_US, BETWEEN_TRANSACTIONS, IN_TRANSACTION } moment = _i / HABITS;
    if (moment == BEFORE_US)
        habits[_i % HABITS]();
    start();
    ck_assert(moment == BEFORE_US || big_is_mapped());
    sqlite3_stmt *rows;
    sqlite3_prepare_v2(db, "SELECT id FROM big", -1, &rows, NULL);
    if (moment == BETWEEN_TRANSACTIONS)
        habits[_i % HABITS]();
    for (int row = 0; row < 1500; row++)
        assert_quietly(sqlite3_step(rows) == SQLITE_ROW);
    if (moment == IN_TRANSACTION)
        habits[_i % HABITS]();
    ck_assert_int_eq(outsider_call(cut_in_half), 0);
    for (int id = 1501; sqlite3_step(rows) == SQLITE_ROW; id++)
        assert_quietly(sqlite3_column_int(rows, 0) == id);
    expect_damage(sqlite3_finalize(rows));
    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    ck_assert_int_eq(sigismember(&blocked, SIGBUS), habits[_i % HABITS] == block_signal);
}
END_TEST

START_TEST(hosts_own_fault_reaches_its_handler)
{
    bool is_before_us = _i;
    if (is_before_us)
        install_handler();
    start();
    ck_assert(big_is_mapped());
    if (!is_before_us)
        install_handler();
    pooled_run(db, SCAN_BIG);
    fault_in_host();
    ck_assert_int_eq(host_faults, 1);
    ck_assert(blocked_in_handler);
    struct sigaction now;
    sigaction(SIGBUS, NULL, &now);
    ck_assert_int_eq(now.sa_handler == on_host_fault, !is_before_us);
    ck_assert_int_eq((now.sa_flags & SA_ONSTACK) != 0, is_before_us);
}
END_TEST

START_TEST(host_without_a_handler_dies_as_it_would)
{
    restore_default();
    start();
    ck_assert(big_is_mapped());
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    alarm(20);
    if (_i)
        raise(SIGBUS);
    else
        fault_in_host();
}
END_TEST

static bool is_unmapped(void)
{
    return !big_is_mapped();
}

START_TEST(mapping_outlives_the_connection_but_not_for_long)
{
    start();
    pooled_close(db);
    db = NULL;
    ck_assert(big_is_mapped());
    pid_t child = fork();
    if (child == 0)
        _exit(big_is_mapped());
    int status;
    ck_assert(waitpid(child, &status, 0) == child && status == 0);
    alarm(20);
    await(is_unmapped());
}
END_TEST

START_TEST(shutdown_unmaps)
{
    start();
    pooled_close(db);
    db = NULL;
    sqlite3_shutdown();
    ck_assert(is_unmapped());
}
END_TEST

START_TEST(file_that_outgrows_its_mapping_is_still_read)
{
    start();
    outsider_run("PRAGMA wal_autocheckpoint = 0; INSERT INTO big SELECT NULL, 1, zeroblob(3000)"
                 " FROM big, (VALUES (1), (2), (3), (4)); PRAGMA wal_checkpoint");
    for (int pass = 0; pass < 2; pass++)
        ck_assert_int_eq(pooled_number(db, SCAN_BIG), 5 * BIG_ROWS);
}
END_TEST

START_TEST(nothing_is_mapped_under_an_address_limit)
{
    ck_assert_int_eq(setrlimit(RLIMIT_AS, &(struct rlimit){UINT64_C(1) << 60, RLIM_INFINITY}), 0);
    start();
    ck_assert(is_unmapped());
}
END_TEST

START_TEST(locking_future_memory_does_not_bring_the_file_in)
{
    create_big("wal", false);
    pooled_start("64M");
    db = pooled_open("db");
    (void)mlockall(MCL_FUTURE);
    pooled_run(db, "SELECT sum(n) FROM big WHERE id < 1500");
    ck_assert(big_is_mapped());
    ck_assert_int_lt(status_kibibytes("VmLck:"), 32 << 10);
}
END_TEST

/* The file system claims to be overlayfs. */
START_TEST(file_that_may_lie_in_a_lower_layer_is_not_mapped)
{
    bool is_read_only = _i;
    seems_overlaid = true;
    create_big("delete", false);
    pooled_start("64M");
    db = pooled_open(is_read_only ? "db?immutable=1&mode=ro" : "db");
    pooled_run(db, SCAN_BIG);
    ck_assert_int_eq(big_is_mapped(), !is_read_only);
}
END_TEST

static ssize_t read_with_ones(int descriptor, void *data, size_t length, off_t offset)
{
    changes_reads = true;
    ssize_t got = pread64(descriptor, data, length, offset);
    changes_reads = false;
    return got;
}

START_TEST(programs_own_reads_are_not_passed_by)
{
    bool is_preloaded = _i;
    changes_reads = is_preloaded;
    start();
    sqlite3_vfs *vfs = sqlite3_vfs_find("unix");
    if (!is_preloaded)
        vfs->xSetSystemCall(vfs, "pread64", (sqlite3_syscall_ptr)read_with_ones);
    /* A busy machine may have made a few reads slow, and the pool still has those pages. */
    const char *ones = "SELECT sum(substr(pad, -1) = x'01') FROM big WHERE id > 3000";
    ck_assert_int_gt(pooled_number(db, ones), 900);
}
END_TEST

static void finish(void)
{
    pooled_close(db);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, finish);
    tcase_add_loop_test(tests, file_that_is_cut_short_gives_an_error, 0, 3 * HABITS);
    tcase_add_loop_test(tests, hosts_own_fault_reaches_its_handler, 0, 2);
    tcase_add_loop_test_raise_signal(tests, host_without_a_handler_dies_as_it_would, SIGBUS, 0, 2);
    tcase_add_test(tests, mapping_outlives_the_connection_but_not_for_long);
    tcase_add_test(tests, shutdown_unmaps);
    tcase_add_test(tests, file_that_outgrows_its_mapping_is_still_read);
    tcase_add_test(tests, nothing_is_mapped_under_an_address_limit);
    tcase_add_test(tests, locking_future_memory_does_not_bring_the_file_in);
    tcase_add_loop_test(tests, file_that_may_lie_in_a_lower_layer_is_not_mapped, 0, 2);
    tcase_add_loop_test(tests, programs_own_reads_are_not_passed_by, 0, 2);
}
