/* Rules C6, C8 and C11, where somebody acts in the middle of one of our calls or of a checkpoint.
 */
#include "tests/checking/pause.h"
#include "tests/support/outsider.h"

#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define PAGE 4096
#define ADD(rows) "UPDATE t SET n = n + 1 WHERE id " rows ";"
#define ROW_50 "SELECT n FROM t WHERE id = 50"

static sqlite3 *db, *other;

static void start(void)
{
    outsider_start("wal", false);
    pooled_set("read_ahead", "0");
    pooled_set("leases", "0");
    pooled_start("16M");
    db = pooled_open("db");
}

/* Where the first letter of row 50's word is. */
static sqlite3_int64 find_word(void)
{
    pooled_run(db, "BEGIN;" ROW_50);
    sqlite3_file *file = pooled_file(db);
    char page[PAGE];
    for (sqlite3_int64 offset = 0;; offset += PAGE) {
        ck_assert_int_eq(file->pMethods->xRead(file, page, PAGE, offset), SQLITE_OK);
        const char *word = memmem(page, PAGE, "old-00050", 9);
        if (word) {
            pooled_run(db, "COMMIT");
            return offset + (word - page);
        }
    }
}

static void restart_wal(void)
{
    outsider_run(ADD("IN (150, 160)"));
}

/* A reader on the first read lock does not keep a writer from restarting the WAL. It makes one
 * request here, since a second would find the new header and drop all. */
START_TEST(restart_during_a_look_shows_no_old_page)
{
    static const char *const points[] = {"between the wal-index's header and its backfill",
                                         "before reading the checkpointed frames' pages"};
    start();
    outsider_run(ADD("= 1"));
    sqlite3_int64 word = find_word();
    outsider_run(RENEW_WORDS " WHERE id = 50; PRAGMA wal_checkpoint");
    sqlite3_file *file = pooled_file(db);
    ck_assert_int_eq(file->pMethods->xShmLock(file, 3, 1, SQLITE_SHM_LOCK | SQLITE_SHM_SHARED), 0);
    pause_at(points[_i], restart_wal);
    ck_assert_int_eq(pooled_byte(db, word), 'n');
}
END_TEST

static void commit_row_50(void)
{
    pooled_run(other, ADD("= 50"));
}

START_TEST(commit_during_a_load_is_not_served_to_the_older_snapshot)
{
    start();
    other = pooled_open("db");
    pooled_run(db, "BEGIN; SELECT n FROM t WHERE id = 49");
    pause_at("before loading a page", commit_row_50);
    ck_assert_int_eq(pooled_number(db, ROW_50), 0);
    pooled_run(db, "COMMIT");
    ck_assert_int_eq(pooled_number(db, ROW_50), 1);
    pooled_close(other);
}
END_TEST

/* In the outsider. A write sets the file's times first and copies afterwards, as this one does. */
static ssize_t write_slowly(int descriptor, const void *data, size_t length, off_t offset)
{
    volatile char *page =
        mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, offset);
    page[0] = page[0];
    outsider_wait_for_resume();
    memcpy((char *)page, data, length);
    return raise(SIGKILL);
}

static int64_t checkpoint_slowly(void)
{
    sqlite3 *checkpointer;
    sqlite3_open(scratch_path("db"), &checkpointer);
    sqlite3_exec(checkpointer, ROW_50, NULL, NULL, NULL);
    sqlite3_vfs *vfs = sqlite3_vfs_find("unix");
    vfs->xSetSystemCall(vfs, "pwrite64", (sqlite3_syscall_ptr)write_slowly);
    vfs->xSetSystemCall(vfs, "pwrite", (sqlite3_syscall_ptr)write_slowly);
    return sqlite3_wal_checkpoint(checkpointer, "main");
}

START_TEST(pages_are_not_kept_across_a_checkpoint_that_is_under_way)
{
    start();
    sqlite3_int64 word = find_word();
    outsider_run(RENEW_WORDS " WHERE id = 50");
    pooled_close(db);
    ck_assert_int_eq(outsider_call(checkpoint_slowly), 1);

    db = pooled_open("db");
    pooled_run(db, "BEGIN; SELECT n FROM t WHERE id = 1");
    ck_assert_int_eq(pooled_byte(db, word), 'o'); /* as read-ahead might */
    pooled_close(db);
    outsider_resume();

    db = pooled_open("db");
    pooled_run(db, "BEGIN; SELECT n FROM t WHERE id = 1");
    ck_assert_int_eq(pooled_byte(db, word), 'n');
}
END_TEST

static void finish(void)
{
    ck_assert(pauses_were_reached());
    pooled_close(db);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, finish);
    tcase_add_loop_test(tests, restart_during_a_look_shows_no_old_page, 0, 2);
    tcase_add_test(tests, commit_during_a_load_is_not_served_to_the_older_snapshot);
    tcase_add_test(tests, pages_are_not_kept_across_a_checkpoint_that_is_under_way);
}
