/* Rule S2, when the host changes its signals too quickly for the clock to show it. */
#include "tests/checking/set_clock.h"
#include "tests/vfs/system_cache/tier.h"

#include <pthread.h>
#include <signal.h>
#include <unistd.h>

static sqlite3 *db;

static int64_t cut_in_half(void)
{
    return truncate(scratch_path("db"), 8 * MEBIBYTE);
}

static void *scan_with_signals_blocked(void *result)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    *(int *)result = sqlite3_exec(db, SCAN_BIG, NULL, NULL, NULL);
    return NULL;
}

START_TEST(signals_are_looked_at_in_each_transaction_and_on_each_thread)
{
    bool changes_thread = _i;
    create_big("wal", false);
    outsider_run("SELECT n FROM t");
    pooled_start("64M");
    clock_set(SECOND);
    db = pooled_open("db");
    pooled_run(db, changes_thread ? "BEGIN;" SCAN_BIG : SCAN_BIG);
    ck_assert(big_is_mapped());
    ck_assert_int_eq(outsider_call(cut_in_half), 0);
    clock_advance(1);

    int result = SQLITE_OK;
    pthread_t thread;
    if (!changes_thread)
        scan_with_signals_blocked(&result);
    else if (pthread_create(&thread, NULL, scan_with_signals_blocked, &result) == 0)
        pthread_join(thread, NULL);
    ck_assert_int_eq(result, SQLITE_CORRUPT);
    clock_set(0);
    pooled_close(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, signals_are_looked_at_in_each_transaction_and_on_each_thread, 0, 2);
}
