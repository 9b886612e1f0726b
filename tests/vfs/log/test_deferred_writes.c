/* Rules W1, W3, W4, W6 and W7, by the order in which writes reach the system. */
#include "tests/durability/intercept.h"
#include "tests/support/pooled.h"
#include "tests/support/shim_vfs.h"

#include <errno.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define ROWS 400
#define CHANGE_ALL "UPDATE t SET body = replace(body, '  ', '..');"
#define CHANGED "SELECT count(*) FROM t NOT INDEXED WHERE instr(body, '.')"

/* A letter for each run of like calls: j, w and d for writes to the journal, the WAL and the
 * database, J and D for syncs, and x for the journal's end. */
static char calls[4096];
static char failing;
static sqlite3 *db;

static char letter_of(const io_call *call)
{
    bool is_journal = path_ends_with(call->path, "-journal");
    if (is_journal && (call->kind == IO_UNLINK || call->kind == IO_TRUNCATE))
        return 'x';
    if (path_ends_with(call->path, "-wal"))
        return call->kind == IO_WRITE ? 'w' : 0;
    if (!is_journal && !path_ends_with(call->path, ".db"))
        return 0;
    return (char)(call->kind == IO_WRITE  ? "dj"[is_journal]
                  : call->kind == IO_SYNC ? "DJ"[is_journal]
                                          : 0);
}

static int note_call(const io_call *call)
{
    char letter = letter_of(call);
    size_t length = strlen(calls);
    if (letter && (!length || calls[length - 1] != letter))
        calls[length] = letter;
    return letter && letter == failing ? ENOSPC : 0;
}

static void start(const char *name, const char *pragmas)
{
    pooled_start("16M");
    shim_register("above", "bufpool", (shim_options){.keeps_file_controls = true});
    pooled_create_scattered("a.db", ROWS);
    db = pooled_open(name);
    pooled_run(db, pragmas);
    intercept_watch(scratch_path(""), note_call);
}

static int64_t changed_in_file(void)
{
    sqlite3 *stock = pooled_open("a.db?vfs=unix&immutable=1");
    int64_t rows = pooled_number(stock, CHANGED);
    pooled_close(stock);
    return rows;
}

/* A shim above may keep SQLITE_FCNTL_SYNC to itself. */
START_TEST(journal_comes_before_the_pages_and_they_before_its_end)
{
    static const struct {
        const char *name, *pragmas, *calls;
    } cases[] = {
        {"a.db", "PRAGMA synchronous = OFF", "jdx"},
        {"a.db", "PRAGMA synchronous = FULL", "jJjJdDx"},
        {"a.db?vfs=above", "PRAGMA synchronous = OFF", "jdx"},
        {"a.db?vfs=above", "PRAGMA synchronous = FULL", "jJjJdDx"},
        {"a.db?vfs=above", "PRAGMA synchronous = OFF; PRAGMA journal_mode = TRUNCATE", "jdx"}};
    start(cases[_i].name, cases[_i].pragmas);
    pooled_run(db, CHANGE_ALL);
    ck_assert_str_eq(calls, cases[_i].calls);
}
END_TEST

START_TEST(failed_page_write_fails_the_commit)
{
    start("a.db", "PRAGMA synchronous = OFF; PRAGMA journal_mode = OFF");
    failing = 'd';
    /* It changes only the first page, so nothing makes room for another. */
    ck_assert_int_eq(sqlite3_exec(db, "PRAGMA user_version = 1", NULL, NULL, NULL), SQLITE_FULL);
}
END_TEST

START_TEST(spilled_pages_are_in_the_file_at_once)
{
    start("a.db", "PRAGMA synchronous = OFF");
    pooled_run(db, "BEGIN;" CHANGE_ALL);
    ck_assert_int_eq(sqlite3_db_cacheflush(db), SQLITE_OK);
    ck_assert_int_eq(changed_in_file(), ROWS);
}
END_TEST

/* In exclusive locking mode no unlock clears the buffer. Half of the failed write arrives, and the
 * frame's last byte must never follow. */
START_TEST(commit_frame_that_failed_is_never_written_later)
{
    start("a.db", "PRAGMA journal_mode = WAL; PRAGMA user_version = 1;"
                  "PRAGMA locking_mode = EXCLUSIVE; PRAGMA user_version = 2");
    failing = 'w';
    ck_assert_int_eq(sqlite3_exec(db, "PRAGMA user_version = 3", NULL, NULL, NULL), SQLITE_FULL);
    failing = 0;
    memset(calls, 0, sizeof calls);
    sqlite3_file *wal;
    sqlite3_file_control(db, "main", SQLITE_FCNTL_JOURNAL_POINTER, &wal);
    ck_assert_int_eq(wal->pMethods->xWrite(wal, "", 1, 1 << 20), SQLITE_OK);
    unsigned char last = 1;
    ck_assert_int_eq(wal->pMethods->xRead(wal, &last, 1, 32 + 2 * 4120 + 24 + 4095), SQLITE_OK);
    ck_assert_int_eq(last, 0);
}
END_TEST

START_TEST(frames_of_a_rollback_do_not_overwrite_the_next_writers)
{
    start("a.db", "PRAGMA journal_mode = WAL; PRAGMA user_version = 1; PRAGMA cache_size = 5");
    pooled_run(db, "BEGIN; UPDATE t SET body = '-' WHERE id < 100000; ROLLBACK");
    sqlite3 *stock = pooled_open("a.db?vfs=unix");
    pooled_run(stock, CHANGE_ALL);
    pooled_run(db, "PRAGMA user_version = 2");
    ck_assert_int_eq(pooled_number(stock, CHANGED), ROWS);
    pooled_close(stock);
}
END_TEST

START_TEST(forked_child_writes_nothing_that_its_parent_deferred)
{
    start("a.db", "");
    pooled_run(db, "BEGIN; UPDATE t SET body = '.' WHERE id = 48271");
    pid_t child = fork();
    if (child == 0) {
        memset(calls, 0, sizeof calls);
        sqlite3_file *journal;
        sqlite3_file_control(db, "main", SQLITE_FCNTL_JOURNAL_POINTER, &journal);
        journal->pMethods->xSync(journal, SQLITE_SYNC_NORMAL);
        _exit(strchr(calls, 'j') != NULL);
    }
    int status;
    ck_assert_int_eq(waitpid(child, &status, 0), child);
    ck_assert_int_eq(status, 0);
}
END_TEST

static void finish(void)
{
    intercept_watch(NULL, NULL);
    pooled_close(db);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, finish);
    tcase_add_loop_test(tests, journal_comes_before_the_pages_and_they_before_its_end, 0, 5);
    tcase_add_test(tests, failed_page_write_fails_the_commit);
    tcase_add_test(tests, spilled_pages_are_in_the_file_at_once);
    tcase_add_test(tests, commit_frame_that_failed_is_never_written_later);
    tcase_add_test(tests, frames_of_a_rollback_do_not_overwrite_the_next_writers);
    tcase_add_test(tests, forked_child_writes_nothing_that_its_parent_deferred);
}
