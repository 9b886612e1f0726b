/* Pages outlive the last connection, but are served again only if the file is provably the same.
 * The library's stat calls are wrapped, to show it other systems' times. */
#include "tests/support/outsider.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

#define TICK_NANOSECONDS 10000000
#define SETTLING_MICROSECONDS 30000

/* Each version of a reproducible IMAGE has the same times, and may be mounted in the last one's
 * place. */
static enum { NATIVE, TICKS, WHOLE_SECONDS, CACHED, IMAGE, KINDS_OF_TIMES } times;
static const char *name;
static bool segmented;

static int coarsen(int result, struct stat *status)
{
    if (result != 0 || times == NATIVE)
        return result;
    struct timespec *both[] = {&status->st_mtim, &status->st_ctim};
    for (int i = 0; i < 2; i++) {
        long ticks = both[i]->tv_nsec / TICK_NANOSECONDS;
        both[i]->tv_nsec = times == WHOLE_SECONDS ? 0 : ticks * TICK_NANOSECONDS + 1;
        if (times == CACHED || times == IMAGE)
            *both[i] = (struct timespec){1, times == CACHED};
    }
    return 0;
}

static int disguise(int result, struct statfs *system)
{
    if (times != NATIVE)
        system->f_type = times == CACHED ? NFS_SUPER_MAGIC : EXT4_SUPER_MAGIC;
    return result;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
#define WRAP(call, parameters, arguments, change, out)                                             \
    int __real_##call parameters;                                                                  \
    int __wrap_##call parameters;                                                                  \
    int __wrap_##call parameters                                                                   \
    {                                                                                              \
        return change(__real_##call arguments, out);                                               \
    }

static int age_kernel(int result, struct utsname *system)
{
    if (times == TICKS)
        snprintf(system->release, sizeof system->release, "6.12.0");
    return result;
}

WRAP(fstat64, (int file, struct stat *out), (file, out), coarsen, out)
WRAP(stat64, (const char *path, struct stat *out), (path, out), coarsen, out)
WRAP(fstatat64, (int at, const char *path, struct stat *out, int how), (at, path, out, how),
     coarsen, out)
WRAP(fstatfs64, (int file, struct statfs *out), (file, out), disguise, out)
WRAP(statfs64, (const char *path, struct statfs *out), (path, out), disguise, out)
WRAP(uname, (struct utsname * out), (out), age_kernel, out)
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

/* Bit 0 of a test's number is the journal mode, and bit 1 the layout. */
static void start(int number)
{
    segmented = number & 2;
    name = outsider_start(number & 1 ? "wal" : "delete", segmented);
    pooled_set("read_ahead", "0");
    pooled_start("16M");
}

static int64_t request(const char *sql)
{
    sqlite3 *db = pooled_open(name);
    int64_t number = pooled_number(db, sql);
    pooled_close(db);
    return number;
}

static bool request_reads_the_file(void)
{
    uint64_t before = pooled_stats().misses;
    request(COUNT_NEW_WORDS);
    return pooled_stats().misses - before > OUTSIDER_ROWS / 2;
}

static void keep_pages(void)
{
    usleep(SETTLING_MICROSECONDS);
    request(COUNT_NEW_WORDS);
}

START_TEST(pages_are_kept_once_the_times_have_settled)
{
    times = TICKS;
    start(_i);
    keep_pages();
    ck_assert(!request_reads_the_file());
    ck_assert(!request_reads_the_file());
    pooled_set("keep_pages", "0");
    request(COUNT_NEW_WORDS);
    ck_assert(request_reads_the_file());
}
END_TEST

typedef enum rewrite { IN_PLACE, BY_RENAME, AFTER_UNLINK, KINDS_OF_REWRITE } rewrite;

/* The size, the header and the modification time stay. After an unlink, ext4 reuses the inode. */
static void renew_one_word(rewrite how)
{
    static char bytes[1 << 20];
    char path[4200], other[4210];
    snprintf(path, sizeof path, "%s", scratch_path(segmented ? "db/1" : "db"));
    snprintf(other, sizeof other, "%s.new", path);
    int file = open(path, O_RDONLY);
    ck_assert_int_ge(file, 0);
    struct stat before;
    ck_assert_int_eq(__real_fstat64(file, &before), 0);
    ck_assert_int_eq(read(file, bytes, sizeof bytes), before.st_size);
    close(file);
    char *word = memmem(bytes, (size_t)before.st_size, "old-", 4);
    ck_assert_ptr_nonnull(word);
    word[0] = 'n', word[1] = 'e', word[2] = 'w';
    if (how == AFTER_UNLINK)
        ck_assert_int_eq(unlink(path), 0);
    file = open(how == BY_RENAME ? other : path, O_WRONLY | O_CREAT, 0644);
    ck_assert_int_ge(file, 0);
    ck_assert_int_eq(write(file, bytes, (size_t)before.st_size), before.st_size);
    ck_assert_int_eq(futimens(file, (struct timespec[]){before.st_atim, before.st_mtim}), 0);
    close(file);
    if (how == BY_RENAME)
        ck_assert_int_eq(rename(other, path), 0);
}

START_TEST(copy_with_the_same_header_and_time_is_noticed)
{
    times = _i / 4;
    start(_i);
    for (int count = 1; count <= 4 * KINDS_OF_REWRITE; count++) {
        if (count <= KINDS_OF_REWRITE) /* the later ones follow within a tick */
            keep_pages();
        renew_one_word((rewrite)(count % KINDS_OF_REWRITE));
        ck_assert_int_eq(request(COUNT_NEW_WORDS), count);
    }
}
END_TEST

START_TEST(rewrite_just_after_our_own_commit_is_noticed)
{
    times = _i / 4;
    start(_i);
    keep_pages();
    for (int count = 1; count <= 6; count++) {
        sqlite3 *db = pooled_open(name);
        pooled_run(db, "PRAGMA synchronous = OFF; UPDATE t SET n = n + 1 WHERE id = 20");
        if (count % 2)
            ck_assert_int_eq(pooled_number(db, COUNT_NEW_WORDS), count - 1);
        pooled_close(db);
        renew_one_word(IN_PLACE);
        ck_assert_int_eq(request(COUNT_NEW_WORDS), count);
    }
}
END_TEST

START_TEST(rewrite_between_our_checkpoint_and_our_close_is_noticed)
{
    start(_i);
    keep_pages();
    sqlite3 *db = pooled_open(name);
    ck_assert_int_eq(pooled_number(db, COUNT_NEW_WORDS), 0);
    if (_i & 4)
        pooled_run(db, "PRAGMA locking_mode = EXCLUSIVE");
    pooled_run(db, "UPDATE t SET n = n + 1 WHERE id = 20; PRAGMA wal_checkpoint(TRUNCATE)");
    renew_one_word(IN_PLACE);
    pooled_close(db);
    ck_assert_int_eq(request(COUNT_NEW_WORDS), 1);
}
END_TEST

START_TEST(foreign_changes_between_connections_are_seen)
{
    static const char *const changes[] = {
        "", "PRAGMA journal_mode = WAL", "PRAGMA journal_mode = DELETE",
        "PRAGMA page_size = 8192; VACUUM", "PRAGMA page_size = 4096; VACUUM"};
    start(_i);
    for (int i = 0; i < (int)(sizeof changes / sizeof *changes); i++) {
        keep_pages();
        outsider_run("UPDATE t SET n = n + 1");
        outsider_run(changes[i]);
        outsider_close();
        ck_assert_int_eq(request("SELECT sum(n) FROM t"), (i + 1) * (int64_t)OUTSIDER_ROWS);
    }
}
END_TEST

START_TEST(killed_writer_leaves_its_commit_and_not_its_spills)
{
    start(_i);
    keep_pages();
    outsider_run(RENEW_WORDS " WHERE id % 10 = 0");
    if (!(_i & 1))
        keep_pages();
    outsider_run("PRAGMA cache_size = 10; BEGIN;" RENEW_WORDS);
    outsider_kill();
    ck_assert_int_eq(request(COUNT_NEW_WORDS), 20);
    ck_assert_int_eq(request(COUNT_NEW_WORDS), 20);
}
END_TEST

START_TEST(commit_that_we_never_read_survives_our_closing_checkpoint)
{
    start(2 * _i + 1);
    keep_pages();
    sqlite3 *db = pooled_open(name);
    ck_assert_int_eq(pooled_number(db, COUNT_NEW_WORDS), 0);
    outsider_run(RENEW_WORDS " WHERE id % 10 = 0");
    outsider_close();
    pooled_close(db);
    ck_assert_int_eq(request(COUNT_NEW_WORDS), 20);
}
END_TEST

START_TEST(foreign_checkpoint_across_our_last_close_is_noticed)
{
    bool is_killed = _i & 1, has_written_all = _i & 2, we_look = _i & 4, we_reconnect = _i & 8;
    start(1);
    keep_pages();
    sqlite3 *db = pooled_open(name);
    ck_assert_int_eq(pooled_number(db, COUNT_NEW_WORDS), 0);
    outsider_run(RENEW_WORDS " WHERE id % 10 = 0");
    outsider_pause_checkpoint(has_written_all ? 20 : 10);
    usleep(SETTLING_MICROSECONDS);
    if (we_look)
        pooled_number(db, "SELECT n FROM t WHERE id = 1");
    pooled_close(db);
    if (we_reconnect)
        request("SELECT n FROM t WHERE id = 1");
    if (is_killed) {
        outsider_kill();
    } else {
        outsider_resume();
        outsider_close();
    }
    ck_assert_int_eq(request(COUNT_NEW_WORDS), 20);
    ck_assert_int_eq(request(COUNT_NEW_WORDS), 20);
}
END_TEST

START_TEST(forked_child_and_its_parent_see_each_others_commits)
{
    start(_i);
    for (int round = 0; round < 2; round++) {
        keep_pages();
        if (round)
            renew_one_word(IN_PLACE);
        pid_t child = fork();
        if (child == 0) {
            bool right = request(COUNT_NEW_WORDS) == round;
            sqlite3 *db = pooled_open(name);
            pooled_run(db, "PRAGMA synchronous = OFF; UPDATE t SET n = n + 1");
            pooled_close(db);
            _exit(!right);
        }
        int status = -1;
        waitpid(child, &status, 0);
        ck_assert_int_eq(status, 0);
        ck_assert_int_eq(request("SELECT sum(n) FROM t"), (round + 1) * (int64_t)OUTSIDER_ROWS);
    }
}
END_TEST

START_TEST(huge_cache_size_does_not_keep_every_closed_file)
{
    enum { FILES = 8, FILE_BYTES = 20 << 20 };
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_OK);
    for (int i = 0; i < FILES; i++) {
        char path[] = {(char)('a' + i), 0};
        sqlite3 *db = pooled_open(path);
        pooled_run(db, "PRAGMA synchronous = OFF; PRAGMA cache_size = 2000000000;"
                       "CREATE TABLE t AS SELECT zeroblob(20 << 20) AS b");
        pooled_close(db);
        usleep(SETTLING_MICROSECONDS);
        db = pooled_open(path);
        pooled_number(db, "SELECT instr(b, 'x') FROM t");
        pooled_close(db);
    }
    ck_assert_uint_gt(pooled_stats().used_bytes, 2 * FILE_BYTES);
    ck_assert_uint_lt(pooled_stats().used_bytes, 5 * FILE_BYTES);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, huge_cache_size_does_not_keep_every_closed_file);
    tcase_add_loop_test(tests, pages_are_kept_once_the_times_have_settled, 0, 4);
    tcase_add_loop_test(tests, copy_with_the_same_header_and_time_is_noticed, 0,
                        4 * KINDS_OF_TIMES);
    tcase_add_loop_test(tests, rewrite_just_after_our_own_commit_is_noticed, 0, 4 * KINDS_OF_TIMES);
    tcase_add_loop_test(tests, rewrite_between_our_checkpoint_and_our_close_is_noticed, 0, 8);
    tcase_add_loop_test(tests, foreign_changes_between_connections_are_seen, 0, 4);
    tcase_add_loop_test(tests, killed_writer_leaves_its_commit_and_not_its_spills, 0, 4);
    tcase_add_loop_test(tests, commit_that_we_never_read_survives_our_closing_checkpoint, 0, 2);
    tcase_add_loop_test(tests, foreign_checkpoint_across_our_last_close_is_noticed, 0, 16);
    tcase_add_loop_test(tests, forked_child_and_its_parent_see_each_others_commits, 0, 4);
}
