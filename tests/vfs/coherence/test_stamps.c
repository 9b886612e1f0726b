/* Rules C2 to C12, each in the smallest case that needs it. */
#include "tests/durability/intercept.h"
#include "tests/support/outsider.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAGE 4096
#define FRAME (PAGE + 24)
#define ADD(rows) "UPDATE t SET n = n + 1 WHERE id " rows ";"
#define CHECKPOINT(kind) "PRAGMA wal_checkpoint(" #kind ");"
#define SUM "SELECT sum(n) FROM t"
#define FEW_MISSES 30

static sqlite3 *db;

/* Leaves every page in the pool. A connection's first frame gives the WAL a new salt, unless that
 * connection has restarted the WAL before. */
static void start(const char *journal_mode)
{
    outsider_start(journal_mode, false);
    outsider_run("PRAGMA user_version = 1;" CHECKPOINT(TRUNCATE));
    pooled_set("read_ahead", "0");
    pooled_set("leases", "0"); /* one could make the outsider's checkpoint busy */
    pooled_start("16M");
    db = pooled_open("db");
    ck_assert_int_eq(pooled_number(db, SUM), 0);
}

/* Returns how many pages that had to read. */
static uint64_t expect_sum(int64_t sum)
{
    uint64_t before = pooled_stats().misses;
    sqlite3_db_release_memory(db);
    ck_assert_int_eq(pooled_number(db, SUM), sum);
    return pooled_stats().misses - before;
}

/* For the outsider. It is never unmapped or closed, which would drop that process's locks. */
static void *map(const char *name, size_t length)
{
    void *bytes =
        mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_SHARED, open(scratch_path(name), O_RDWR), 0);
    if (bytes == MAP_FAILED)
        _exit(1);
    return bytes;
}

static void renew_word(const char *name, size_t length, const char *word)
{
    memcpy(memmem(map(name, length), length, word, strlen(word)), (char[]){'n', 'e', 'w'}, 3);
}

START_TEST(foreign_commit_with_a_journal_is_seen)
{
    start("delete");
    outsider_run(ADD("= 50"));
    expect_sum(1);
}
END_TEST

START_TEST(our_own_commits_and_checkpoints_drop_nothing)
{
    start(_i ? "wal" : "delete");
    for (int sum = 1; sum <= 3; sum++) {
        pooled_run(db, ADD("= 50") CHECKPOINT(RESTART));
        ck_assert_uint_eq(expect_sum(sum), 0);
    }
}
END_TEST

START_TEST(foreign_checkpoint_drops_only_its_pages)
{
    start("wal");
    outsider_run(ADD("= 50") ADD("IN (60, 70)") ADD("= 80"));
    pooled_number(db, "SELECT n FROM t WHERE id = 1"); /* so that only the backfill changes next */
    outsider_run(CHECKPOINT(PASSIVE));
    ck_assert_uint_lt(expect_sum(4), FEW_MISSES);
}
END_TEST

START_TEST(large_foreign_checkpoint_is_not_followed_frame_by_frame)
{
    start("wal");
    outsider_run(
        ADD("= 50") "CREATE TABLE u AS SELECT zeroblob(2000000) AS b;" CHECKPOINT(PASSIVE));
    ck_assert_uint_ge(expect_sum(1), OUTSIDER_ROWS);
}
END_TEST

/* Without powersafe overwrite a commit repeats its last frame, which makes up for the hidden one.
 */
START_TEST(foreign_restart_drops_all_though_the_commits_add_up)
{
    start("wal");
    char *attach = sqlite3_mprintf(
        "ATTACH 'file:%q?psow=0' AS padded; PRAGMA padded.synchronous = 2", scratch_path("db"));
    outsider_run(attach);
    sqlite3_free(attach);
    outsider_run(ADD("= 60") "PRAGMA main.wal_checkpoint(RESTART);"
                             "UPDATE padded.t SET n = n + 1 WHERE id = 50");
    expect_sum(2);
}
END_TEST

static int64_t limit_files_to_170_pages(void)
{
    signal(SIGXFSZ, SIG_IGN);
    return setrlimit(RLIMIT_FSIZE, &(struct rlimit){170 * PAGE, 170 * PAGE});
}

/* The limit lies 8 bytes into frame 170, so a new page number is left beside the old salt. */
START_TEST(restart_that_tears_a_frame_header_loses_no_commit)
{
    start("wal");
    pooled_run(db, ADD("<= 169"));
    outsider_run(ADD("IN (199, 200)") CHECKPOINT(PASSIVE));
    ck_assert_int_eq(outsider_call(limit_files_to_170_pages), 0);
    ck_assert_int_eq(outsider_number("UPDATE t SET n = 9 WHERE id <= 190"), -SQLITE_IOERR);
    expect_sum(171);
}
END_TEST

/* Changes the file, and counts a change in both copies of the wal-index's header. */
static int64_t replicate(void)
{
    renew_word("db", 100 * PAGE, "old-00050");
    uint32_t *header = map("db-shm", PAGE);
    header[2]++;
    header[10] = header[11] = 0;
    for (int i = 0; i < 10; i += 2) {
        header[10] += header[i] + header[11];
        header[11] += header[i + 1] + header[10];
    }
    memcpy(header + 12, header, 48);
    return 0;
}

START_TEST(change_that_no_commit_explains_drops_all)
{
    start("wal");
    outsider_call(replicate);
    if (_i)
        outsider_run(ADD("IN (1, 2, 3)"));
    ck_assert_int_eq(pooled_number(db, COUNT_NEW_WORDS), 1);
}
END_TEST

/* The next reader recovers the WAL, and finds only its first frame. */
static int64_t damage_second_frame_and_index(void)
{
    ((char *)map("db-wal", 3 * FRAME))[32 + FRAME + 100] ^= 1;
    ((uint32_t *)map("db-shm", PAGE))[5] ^= 1;
    return 0;
}

START_TEST(recovery_that_loses_a_frame_leaves_none_of_it)
{
    bool we_recover = _i;
    start("wal");
    pooled_run(db, ADD("= 1") "UPDATE t SET n = 100 WHERE id = 50");
    outsider_call(damage_second_frame_and_index);
    if (we_recover)
        pooled_number(db, "SELECT n FROM t WHERE id = 1");
    /* The recovery set the count of changes to 0, and these take it past what we saw. */
    outsider_run(ADD("= 50") ADD("= 2") ADD("= 3") ADD("= 4") ADD("= 5"));
    expect_sum(6);
}
END_TEST

START_TEST(change_before_our_lock_is_not_taken_for_ours)
{
    start("wal");
    outsider_run(ADD("= 50") CHECKPOINT(TRUNCATE));
    ck_assert_int_eq(sqlite3_wal_checkpoint_v2(db, "main", SQLITE_CHECKPOINT_RESTART, NULL, NULL),
                     SQLITE_OK);
    expect_sum(1);
}
END_TEST

static void await_stop(pid_t child)
{
    int status;
    ck_assert(waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status));
}

START_TEST(forked_child_does_not_claim_its_parents_writes)
{
    start("wal");
    sqlite3 *writer = pooled_open("db");
    pooled_run(writer, ADD("= 1") "BEGIN;" ADD("= 50"));
    pid_t child = fork();
    if (child == 0) {
        pooled_number(db, SUM);
        raise(SIGSTOP);
        _exit((int)pooled_number(db, SUM));
    }
    await_stop(child);
    pooled_run(writer, "COMMIT;" CHECKPOINT(TRUNCATE));
    pooled_close(writer);
    int status;
    ck_assert(kill(child, SIGCONT) == 0 && waitpid(child, &status, 0) == child);
    ck_assert_int_eq(WEXITSTATUS(status), 2);
}
END_TEST

START_TEST(frame_of_an_earlier_wal_is_not_taken_for_its_successor)
{
    start("wal");
    pooled_run(db, ADD("= 50") CHECKPOINT(TRUNCATE));
    outsider_run(ADD("= 50"));
    expect_sum(2);
}
END_TEST

START_TEST(spilled_frames_that_were_rolled_back_are_not_served)
{
    start("wal");
    pooled_run(db, "PRAGMA cache_size = 10; BEGIN; UPDATE t SET n = 1000");
    expect_sum(1000 * OUTSIDER_ROWS);
    pooled_run(db, "ROLLBACK");
    outsider_run("PRAGMA cache_size = 10; UPDATE t SET n = 1");
    expect_sum(OUTSIDER_ROWS);
}
END_TEST

static bool has_failed;

static int fail_sync_of_wal(const io_call *call)
{
    return call->kind == IO_SYNC && path_ends_with(call->path, "-wal") ? EIO : 0;
}

START_TEST(commit_whose_sync_fails_is_not_served)
{
    start("wal");
    pooled_run(db, "PRAGMA synchronous = FULL;" ADD("= 1"));
    intercept_watch(scratch_path(""), fail_sync_of_wal);
    ck_assert_int_eq(sqlite3_exec(db, "UPDATE t SET n = 100 WHERE id = 50", NULL, NULL, NULL),
                     SQLITE_IOERR);
    intercept_watch(NULL, NULL);
    outsider_run(ADD("= 50"));
    expect_sum(2);
}
END_TEST

START_TEST(older_snapshot_is_not_served_a_later_commit)
{
    bool is_in_wal = _i;
    start("wal");
    sqlite3 *writer = pooled_open("db");
    if (is_in_wal)
        pooled_run(writer, ADD("= 50"));
    pooled_run(db, "BEGIN; SELECT n FROM t WHERE id = 1");
    pooled_run(writer, ADD("= 50"));
    expect_sum(is_in_wal);
    pooled_run(db, "COMMIT");
    pooled_close(writer);
    ck_assert_uint_eq(expect_sum(is_in_wal + 1), 0);
}
END_TEST

START_TEST(our_checkpoint_of_a_foreign_commit_reaches_the_pool)
{
    start("wal");
    outsider_run(ADD("= 50"));
    pooled_run(db, CHECKPOINT(PASSIVE));
    expect_sum(1);
}
END_TEST

static int fail_all_from_sync_of_database(const io_call *call)
{
    has_failed |= call->kind == IO_SYNC && path_ends_with(call->path, "/db");
    return has_failed && call->kind >= IO_CREATE ? EIO : 0;
}

/* The outsider finishes the rollback, and its commit then has the header that ours would have had.
 */
START_TEST(writes_that_end_without_a_commit_are_not_served)
{
    start("delete");
    intercept_watch(scratch_path(""), fail_all_from_sync_of_database);
    ck_assert_int_eq(sqlite3_exec(db, "UPDATE t SET n = 100 WHERE id = 50", NULL, NULL, NULL),
                     SQLITE_IOERR);
    intercept_watch(NULL, NULL);
    outsider_run(ADD("= 60"));
    expect_sum(1);
}
END_TEST

static int fail_writes(const io_call *call)
{
    return call->kind == IO_WRITE ? EIO : 0;
}

START_TEST(pool_follows_partial_and_failed_writes_and_truncation)
{
    static char ones[PAGE];
    memset(ones, 1, sizeof ones);
    start("delete");
    pooled_run(db, "BEGIN EXCLUSIVE");
    sqlite3_file *file = pooled_file(db);
    ck_assert_int_eq(file->pMethods->xWrite(file, ones, 512, 10 * PAGE + 512), SQLITE_OK);
    ck_assert_int_eq(pooled_byte(db, 10 * PAGE + 512), 1);

    intercept_watch(scratch_path(""), fail_writes);
    ck_assert_int_ne(file->pMethods->xWrite(file, ones, PAGE, 20 * PAGE), SQLITE_OK);
    intercept_watch(NULL, NULL);
    ck_assert_int_eq(pooled_byte(db, 20 * PAGE + 512), 1);

    ck_assert_int_eq(file->pMethods->xTruncate(file, 30 * PAGE), SQLITE_OK);
    ck_assert_int_eq(pooled_byte(db, 30 * PAGE), -SQLITE_IOERR_SHORT_READ);
}
END_TEST

static int64_t renew_word_in_file(void)
{
    renew_word("db", 100 * PAGE, "old-00050");
    return 0;
}

static int64_t renew_word_in_wal(void)
{
    renew_word("db-wal", FRAME, "old-00050");
    return 0;
}

START_TEST(new_connection_sees_a_file_that_was_patched)
{
    bool we_write_meanwhile = _i;
    start("delete");
    outsider_call(renew_word_in_file);
    if (we_write_meanwhile)
        pooled_run(db, ADD("= 1"));
    sqlite3 *newcomer = pooled_open("db");
    ck_assert_int_eq(pooled_number(newcomer, COUNT_NEW_WORDS), 1);
    pooled_close(newcomer);
}
END_TEST

START_TEST(new_connection_sees_a_wal_that_was_patched)
{
    start("wal");
    pooled_run(db, ADD("= 50"));
    outsider_call(renew_word_in_wal);
    sqlite3 *newcomer = pooled_open("db");
    ck_assert_int_eq(pooled_number(newcomer, COUNT_NEW_WORDS), 1);
    pooled_close(newcomer);
}
END_TEST

START_TEST(doubting_pragmas_read_the_file_again)
{
    start("wal");
    outsider_call(renew_word_in_file);
    pooled_run(db, _i ? "PRAGMA shrink_memory" : "PRAGMA quick_check");
    ck_assert_int_eq(pooled_number(db, COUNT_NEW_WORDS), 1);
}
END_TEST

START_TEST(pages_of_a_deleted_file_go_at_its_last_close)
{
    start(_i ? "wal" : "delete");
    ck_assert_int_eq(unlink(scratch_path("db")), 0);
    pooled_run(db, "PRAGMA shrink_memory;" SUM); /* so that the times are those of the deletion */
    ck_assert_uint_gt(pooled_stats().frames, OUTSIDER_ROWS);
    pooled_close(db);
    db = NULL;
    ck_assert_uint_eq(pooled_stats().frames, 0);
}
END_TEST

static sqlite3_int64 size_in_pages(void)
{
    sqlite3_int64 size;
    ck_assert_int_eq(pooled_file(db)->pMethods->xFileSize(pooled_file(db), &size), SQLITE_OK);
    return size / PAGE;
}

static int64_t cut_file_short(void)
{
    return truncate(scratch_path("db"), 100 * PAGE);
}

START_TEST(size_is_asked_for_in_each_transaction_with_a_journal)
{
    start("delete");
    expect_sum(0);
    ck_assert_int_eq(outsider_call(cut_file_short), 0);
    sqlite3_db_release_memory(db);
    ck_assert_int_eq(sqlite3_exec(db, SUM, NULL, NULL, NULL), SQLITE_CORRUPT);
}
END_TEST

START_TEST(size_follows_a_checkpoint)
{
    start("wal");
    pooled_run(db, "BEGIN;" SUM);
    sqlite3_int64 before = size_in_pages();
    pooled_run(db, "COMMIT");
    outsider_run("CREATE TABLE u(a);" CHECKPOINT(PASSIVE));
    pooled_run(db, "BEGIN;" SUM);
    ck_assert_int_eq(size_in_pages(), before + 1);
}
END_TEST

START_TEST(size_follows_a_checkpoint_that_is_under_way)
{
    start("wal");
    outsider_run("CREATE TABLE u AS SELECT zeroblob(100000) AS b");
    pooled_run(db, "BEGIN;" SUM);
    sqlite3_int64 before = size_in_pages();
    outsider_pause_checkpoint(10);
    ck_assert_int_gt(size_in_pages(), before);
    outsider_resume();
}
END_TEST

static void finish(void)
{
    pooled_close(db);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, finish);
    tcase_add_test(tests, foreign_commit_with_a_journal_is_seen);
    tcase_add_loop_test(tests, our_own_commits_and_checkpoints_drop_nothing, 0, 2);
    tcase_add_test(tests, foreign_checkpoint_drops_only_its_pages);
    tcase_add_test(tests, large_foreign_checkpoint_is_not_followed_frame_by_frame);
    tcase_add_test(tests, foreign_restart_drops_all_though_the_commits_add_up);
    tcase_add_test(tests, restart_that_tears_a_frame_header_loses_no_commit);
    tcase_add_loop_test(tests, change_that_no_commit_explains_drops_all, 0, 2);
    tcase_add_loop_test(tests, recovery_that_loses_a_frame_leaves_none_of_it, 0, 2);
    tcase_add_test(tests, change_before_our_lock_is_not_taken_for_ours);
    tcase_add_test(tests, forked_child_does_not_claim_its_parents_writes);
    tcase_add_test(tests, frame_of_an_earlier_wal_is_not_taken_for_its_successor);
    tcase_add_test(tests, spilled_frames_that_were_rolled_back_are_not_served);
    tcase_add_test(tests, commit_whose_sync_fails_is_not_served);
    tcase_add_loop_test(tests, older_snapshot_is_not_served_a_later_commit, 0, 2);
    tcase_add_test(tests, our_checkpoint_of_a_foreign_commit_reaches_the_pool);
    tcase_add_test(tests, writes_that_end_without_a_commit_are_not_served);
    tcase_add_test(tests, pool_follows_partial_and_failed_writes_and_truncation);
    tcase_add_loop_test(tests, new_connection_sees_a_file_that_was_patched, 0, 2);
    tcase_add_test(tests, new_connection_sees_a_wal_that_was_patched);
    tcase_add_loop_test(tests, doubting_pragmas_read_the_file_again, 0, 2);
    tcase_add_loop_test(tests, pages_of_a_deleted_file_go_at_its_last_close, 0, 2);
    tcase_add_test(tests, size_is_asked_for_in_each_transaction_with_a_journal);
    tcase_add_test(tests, size_follows_a_checkpoint);
    tcase_add_test(tests, size_follows_a_checkpoint_that_is_under_way);
}
