/* Rules W8 and W9: held pages that have reached the file are no commit yet. */
#include "tests/checking/pause.h"
#include "tests/support/outsider.h"

#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#define POINT "held pages have been written"

static const char *name;
static bool is_wal;

static void start(int variant)
{
    is_wal = variant & 1;
    name = outsider_start(is_wal ? "WAL" : "DELETE", variant & 2);
}

/* Each page is spilled three times, and only its last version has the new word. */
static void renew_words(void)
{
    sqlite3 *db = pooled_open(name);
    pooled_run(db, "PRAGMA cache_size = 10; BEGIN; UPDATE t SET n = n + 1;"
                   "UPDATE t SET n = n + 1;" RENEW_WORDS "; COMMIT");
    pooled_close(db);
}

static void read_from_outside(void)
{
    ck_assert_int_eq(outsider_number(COUNT_NEW_WORDS), is_wal ? 0 : -SQLITE_BUSY);
}

START_TEST(outsider_sees_nothing_until_the_commit)
{
    start(_i);
    pooled_start("8M");
    ck_assert_int_eq(outsider_number(COUNT_NEW_WORDS), 0);
    pause_at(POINT, read_from_outside);
    renew_words();
    ck_assert(pauses_were_reached());
    ck_assert_int_eq(outsider_number(COUNT_NEW_WORDS), OUTSIDER_ROWS);
}
END_TEST

static void die(void)
{
    raise(SIGKILL);
}

START_TEST(writer_that_is_killed_leaves_nothing)
{
    start(_i);
    pid_t writer = fork();
    if (writer == 0) {
        pooled_start("8M");
        pause_at(POINT, die);
        renew_words();
        _exit(0);
    }
    int status;
    ck_assert_int_eq(waitpid(writer, &status, 0), writer);
    ck_assert(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
    ck_assert_int_eq(outsider_number(COUNT_NEW_WORDS), 0);
    ck_assert_int_eq(outsider_number("SELECT integrity_check = 'ok' FROM pragma_integrity_check"),
                     1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, outsider_sees_nothing_until_the_commit, 0, 4);
    tcase_add_loop_test(tests, writer_that_is_killed_leaves_nothing, 0, 4);
}
