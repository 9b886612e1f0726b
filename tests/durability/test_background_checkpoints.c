/* What checkpoint=background promises. A gate holds the syncer, as a slow device would. */
#include "tests/durability/intercept.h"
#include "tests/durability/logbook.h"
#include "tests/durability/rounds.h"
#include "tests/support/pooled.h"
#include "tests/support/shim_vfs.h"
#include "tests/support/task.h"
#include "tests/support/threads.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

#define BOUND 10000
#define FRAME_BYTES 536
#define STEP "UPDATE t SET n = n + 1, pad = randomblob(400)"
#define ROWS 200 /* each on its own page */

extern const sqlite3_api_routines *sqlite3_api; /* the library's */

static sqlite3 *db;
static const char *name;
static int steps;
static atomic_bool gate_is_closed;
static atomic_int own_syncs, syncer_syncs, database_writes;
static atomic_bool syncer_fails, database_sync_fails, syncer_has_ended;
static pthread_key_t farewell;

static int (*_Atomic fault)(const io_call *call); /* returns an errno value, or 0 */
static uint64_t free_bytes = UINT64_C(1) << 40;

int fstatfs64(int descriptor, struct statfs64 *volume)
{
    int result = (int)syscall(SYS_fstatfs, descriptor, volume);
    volume->f_bavail = free_bytes / (uint64_t)volume->f_bsize;
    return result;
}

static bool is_syncer(void)
{
    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    return sigismember(&blocked, SIGTERM);
}

static void note_end(void *unused)
{
    (void)unused;
    syncer_has_ended = true;
}

int sync_file_range(int descriptor, off64_t offset, off64_t length, unsigned flags)
{
    (void)descriptor, (void)offset, (void)length, (void)flags;
    if (is_syncer() && !pthread_getspecific(farewell))
        pthread_setspecific(farewell, &farewell);
    await(!is_syncer() || !gate_is_closed);
    return 0;
}

static int watch(const io_call *call)
{
    bool is_wal = path_ends_with(call->path, "wal");
    database_writes += call->kind == IO_WRITE && !is_wal && call->length == 512;
    int error = fault ? fault(call) : 0;
    if (error || call->kind != IO_SYNC)
        return error;
    ++*(is_syncer() ? &syncer_syncs : &own_syncs);
    return (is_syncer() ? syncer_fails : database_sync_fails && !is_wal) ? EIO : 0;
}

static sqlite3 *connect(void)
{
    sqlite3 *opened = pooled_open(name);
    pooled_run(opened, "PRAGMA synchronous = NORMAL");
    return opened;
}

/* Leaves `db` as a new connection that has committed nothing. */
static void start(bool segmented)
{
    pthread_key_create(&farewell, note_end);
    pooled_set("checkpoint", "background");
    pooled_set("read_ahead", "0");
    pooled_set("leases", "0");
    if (!sqlite3_api)
        pooled_start("8M");
    name = segmented ? "db?segment_size=64K" : "db";
    db = connect();
    pooled_run(db, "PRAGMA page_size = 512; PRAGMA journal_mode = WAL; CREATE TABLE t (n, pad);"
                   "WITH RECURSIVE c(i) AS (VALUES (1) UNION SELECT i + 1 FROM c WHERE i < 200)"
                   "INSERT INTO t SELECT 0, randomblob(400) FROM c");
    pooled_close(db);
    db = connect();
    intercept_watch(scratch_path(""), watch);
}

static void step(void)
{
    pooled_run(db, STEP);
    steps++;
}

static void step_until_due(void)
{
    while (wal_state(db).last_frame < AUTOMATIC_FRAMES)
        step();
}

static void hold_the_syncer(void)
{
    gate_is_closed = true;
    step_until_due();
    ck_assert_int_ne(syncer_state(db), SYNC_NONE);
    await(syncer_state(db) == SYNC_RUNNING);
}

static bool is_checkpointed(void)
{
    return wal_state(db).backfill == wal_state(db).last_frame;
}

static void verify_and_close(void)
{
    gate_is_closed = false;
    ck_assert_int_eq(pooled_number(db, "SELECT integrity_check = 'ok' FROM pragma_integrity_check"),
                     1);
    ck_assert_int_eq(pooled_number(db, "SELECT sum(n) FROM t"), (int64_t)steps * ROWS);
    pooled_close(db);
}

static int count_entries(const char *path)
{
    DIR *folder = opendir(path);
    int count = 0;
    for (struct dirent *entry; (entry = readdir(folder));)
        count += entry->d_name[0] != '.';
    closedir(folder);
    return count;
}

START_TEST(writer_syncs_only_for_the_last_step)
{
    start(_i);
    step_until_due();
    own_syncs = 0;
    for (int round = 1; round <= 3; round++) {
        await_syncer(db);
        ck_assert_int_eq(syncer_syncs, round);
        uint32_t synced = wal_state(db).last_frame;
        step();
        ck_assert_int_eq(wal_state(db).backfill, synced);
    }
    ck_assert_int_eq(own_syncs, 0);
    ck_assert_int_eq(pooled_number(db, "SELECT connections FROM bufpool_files"), 1);
    touch_until_restart(db);
    ck_assert_int_gt(own_syncs, 1);
    verify_and_close();
}
END_TEST

START_TEST(wal_is_bounded_however_slow_the_syncer)
{
    start(_i);
    hold_the_syncer();
    while (wal_state(db).last_frame < BOUND) {
        ck_assert_int_eq(wal_state(db).backfill, 0);
        step();
    }
    ck_assert(is_checkpointed());
    step();
    ck_assert_int_lt(wal_state(db).last_frame, 2L * ROWS);

    /* The sync that now ends says nothing of the new WAL's frames. */
    gate_is_closed = false;
    await_syncer(db);
    step_until_due();
    ck_assert_int_eq(wal_state(db).backfill, 0);
    verify_and_close();
}
END_TEST

START_TEST(copy_that_cannot_be_held_back_syncs_for_itself)
{
    start(false);
    step_until_due();
    await_syncer(db);
    sqlite3 *readers[4];
    sqlite3 *writer = connect();
    pooled_run(writer, "PRAGMA wal_autocheckpoint = 0");
    for (int i = 0; i < 4; i++) {
        ck_assert_int_eq(logbook_touch(writer), SQLITE_OK);
        readers[i] = connect();
        pooled_run(readers[i], "BEGIN; SELECT count(*) FROM t");
    }
    uint32_t oldest_reader = wal_state(db).last_frame - 3;
    own_syncs = 0;
    step();
    ck_assert_int_eq(wal_state(db).backfill, oldest_reader);
    ck_assert_int_eq(own_syncs, 1);
    for (int i = 0; i < 4; i++) {
        ck_assert_int_eq(pooled_number(readers[i], "SELECT max(n) FROM t"), steps - 1);
        pooled_close(readers[i]);
    }
    pooled_close(writer);
    verify_and_close();
}
END_TEST

static int hook_calls;

static int count_commit(void *argument, sqlite3 *connection, const char *schema, int frames)
{
    (void)argument, (void)connection, (void)schema, (void)frames;
    hook_calls++;
    return SQLITE_OK;
}

START_TEST(programs_own_choice_wins)
{
    enum { HOOK, PRAGMA_OFF, CALL_OFF, PRAGMA_1500, CALL_1500, PRAGMA_1000, CALL_1000 };
    static const int frames[] = {0, 0, 0, 1500, 1500, 1000, 1000};
    int choice = _i / 2;
    start(false);
    if (_i % 2 == 0)
        step();
    char pragma[48];
    snprintf(pragma, sizeof pragma, "PRAGMA wal_autocheckpoint = %d", frames[choice]);
    if (choice == HOOK) /* with the argument of SQLite's own */
        ck_assert_ptr_eq(sqlite3_wal_hook(db, count_commit, (void *)1000), (void *)1000);
    else if (choice % 2)
        pooled_run(db, pragma);
    else
        sqlite3_wal_autocheckpoint(db, frames[choice]);
    for (int commits = 1; commits <= 10; commits++) {
        step();
        wal_header wal = wal_state(db);
        bool is_due = frames[choice] && (int)wal.last_frame >= frames[choice];
        ck_assert_int_eq(wal.backfill, is_due ? wal.last_frame : 0);
        ck_assert_int_eq(hook_calls, choice == HOOK ? commits : 0);
    }
    ck_assert_int_eq(syncer_state(db), SYNC_NONE);
    ck_assert_int_eq(pooled_number(db, "PRAGMA wal_autocheckpoint"), frames[choice]);
    verify_and_close();
}
END_TEST

START_TEST(asking_for_the_autocheckpoint_changes_nothing)
{
    start(false);
    step();
    ck_assert_int_eq(pooled_number(db, "PRAGMA wal_autocheckpoint"), 1000);
    hold_the_syncer();
    verify_and_close();
}
END_TEST

START_TEST(nothing_is_busy_while_the_syncer_works)
{
    start(_i);
    hold_the_syncer();
    sqlite3 *other = connect();
    ck_assert_int_eq(pooled_number(db, "PRAGMA wal_checkpoint(FULL)"), 0);
    ck_assert(is_checkpointed());
    pooled_run(other, "VACUUM");
    ck_assert_int_eq(pooled_number(other, "PRAGMA wal_checkpoint(TRUNCATE)"), 0);
    pooled_close(other);
    pooled_run(db, "VACUUM; PRAGMA locking_mode = EXCLUSIVE");
    step();
    ck_assert_int_eq(syncer_state(db), SYNC_RUNNING);
    verify_and_close();
}
END_TEST

static bufpool_status leave_wal(uint64_t by_mode)
{
    if (by_mode)
        pooled_run(db, "PRAGMA journal_mode = DELETE");
    else
        pooled_close(db);
    return BUFPOOL_OK;
}

START_TEST(wal_and_descriptors_go_with_the_last_close_or_the_mode)
{
    int descriptors = count_entries("/proc/self/fd");
    start(_i % 2);
    hold_the_syncer();
    const char *wal = scratch_path(_i % 2 ? "db/state-dbwal" : "db-wal");
    ck_assert_int_eq(access(wal, F_OK), 0);
    task *leaving = task_start_blocked(leave_wal, _i / 2);
    ck_assert_int_eq(access(wal, F_OK), 0);
    gate_is_closed = false;
    task_finish(leaving);
    ck_assert_int_ne(access(wal, F_OK), 0);
    if (_i / 2 == 0)
        db = connect();
    verify_and_close();
    ck_assert_int_eq(count_entries("/proc/self/fd"), descriptors);
}
END_TEST

START_TEST(writer_syncs_if_the_syncer_could_not)
{
    enum { FAILS, RENAMED, REPLACED };
    start(false);
    hold_the_syncer();
    syncer_fails = _i == FAILS;
    if (_i != FAILS)
        ck_assert_int_eq(rename(scratch_path("db-wal"), scratch_path("moved-wal")), 0);
    if (_i == REPLACED)
        close(creat(scratch_path("db-wal"), 0600));
    gate_is_closed = false;
    await_syncer(db);
    own_syncs = 0;
    step();
    ck_assert(is_checkpointed());
    ck_assert_int_eq(own_syncs, 2);
    ck_assert_int_eq(syncer_syncs, _i == FAILS);
    verify_and_close();
}
END_TEST

static void *step_where_no_thread_can_start(void *unused)
{
    forbid_new_threads();
    step_until_due();
    return unused;
}

START_TEST(round_without_a_thread_covers_no_frames)
{
    start(_i);
    step_until_due();
    await_syncer(db);
    syncer_stop();
    sqlite3 *reader = connect();
    pooled_run(db, "PRAGMA wal_checkpoint(TRUNCATE)");
    pooled_run(reader, "BEGIN; SELECT count(*) FROM t"); /* keeps checkpoints from syncing */
    pthread_t writer;
    ck_assert_int_eq(pthread_create(&writer, NULL, step_where_no_thread_can_start, NULL), 0);
    pthread_join(writer, NULL);
    pooled_close(reader);
    step();
    ck_assert_int_eq(wal_state(db).backfill, 0);
    verify_and_close();
}
END_TEST

/* The system may have dropped any page that the failed sync was for. */
START_TEST(copies_are_made_again_after_a_failed_sync)
{
    start(_i);
    step_until_due();
    await_syncer(db);
    ck_assert_int_eq(logbook_touch(db), SQLITE_OK);
    ck_assert_int_gt(wal_state(db).backfill, 0);
    database_sync_fails = true;
    ck_assert_int_eq(sqlite3_wal_checkpoint(db, "main"), SQLITE_IOERR);
    database_sync_fails = false;
    database_writes = 0;
    ck_assert_int_eq(sqlite3_wal_checkpoint(db, "main"), SQLITE_OK);
    ck_assert_int_ge(database_writes, ROWS);
    verify_and_close();
}
END_TEST

#define ALLOWED_FRAMES 2000
#define ALLOWED_BYTES ((uint64_t)ALLOWED_FRAMES * FRAME_BYTES)

static void limit_by_pragma(void)
{
    pooled_run(db, "PRAGMA journal_size_limit = 1072000");
}

static void limit_by_pragma_in_hex(void)
{
    pooled_run(db, "PRAGMA main.journal_size_limit = 0x105b80");
}

static void limit_and_lift(void)
{
    pooled_run(db, "PRAGMA journal_size_limit = 0; PRAGMA journal_size_limit = -1");
}

static void limit_to_nothing(void)
{
    pooled_run(db, "PRAGMA journal_size_limit = 0");
}

static void limit_file_size(void)
{
    struct rlimit limit = {4 * ALLOWED_BYTES, 4 * ALLOWED_BYTES};
    ck_assert_int_eq(setrlimit(RLIMIT_FSIZE, &limit), 0);
}

static void limit_volume(void)
{
    free_bytes = 4 * ALLOWED_BYTES;
}

static const struct {
    void (*set)(void);
    bool during_a_round;
    int frames;
} limits[] = {
    {limit_by_pragma, false, ALLOWED_FRAMES},        {limit_by_pragma, true, ALLOWED_FRAMES},
    {limit_by_pragma_in_hex, false, ALLOWED_FRAMES}, {limit_and_lift, false, BOUND},
    {limit_to_nothing, false, AUTOMATIC_FRAMES},     {limit_file_size, false, ALLOWED_FRAMES},
    {limit_volume, false, ALLOWED_FRAMES},
};

/* Rule T10. */
START_TEST(wal_keeps_within_each_limit)
{
    start(false);
    if (limits[_i].during_a_round)
        hold_the_syncer();
    gate_is_closed = true;
    limits[_i].set();
    do
        step();
    while (!is_checkpointed());
    ck_assert_int_ge(wal_state(db).last_frame, limits[_i].frames - 10);
    ck_assert_int_lt(wal_state(db).last_frame, limits[_i].frames + ROWS + 10);
    verify_and_close();
}
END_TEST

static int wal_is_full(const io_call *call)
{
    bool is_past = call->kind == IO_WRITE && call->offset + call->length > ALLOWED_BYTES;
    return is_past && path_ends_with(call->path, "wal") ? ENOSPC : 0;
}

static int index_is_full(const io_call *call)
{
    return call->kind == IO_WRITE && path_ends_with(call->path, "shm") ? ENOSPC : 0;
}

static void fill_the_volume(void)
{
    fault = wal_is_full;
}

static void fill_the_volume_for_the_index(void)
{
    fault = index_is_full;
}

static void lower_the_file_size_limit(void)
{
    signal(SIGXFSZ, SIG_IGN);
    struct rlimit limit = {ALLOWED_BYTES, ALLOWED_BYTES};
    ck_assert_int_eq(setrlimit(RLIMIT_FSIZE, &limit), 0);
}

static void step_until_one_fails(void)
{
    while (sqlite3_exec(db, STEP, NULL, NULL, NULL) == SQLITE_OK)
        ck_assert_int_lt(++steps, BOUND / ROWS);
}

/* Rule T11. Each of these comes as a surprise, when a round has begun. */
START_TEST(only_one_commit_fails_when_the_wal_cannot_grow)
{
    static void (*const surprises[])(void) = {fill_the_volume, fill_the_volume_for_the_index,
                                              lower_the_file_size_limit};
    start(_i % 2);
    hold_the_syncer();
    surprises[_i / 2]();
    step_until_one_fails();
    ck_assert(is_checkpointed());
    step();
    verify_and_close();
}
END_TEST

/* As after a restart of the program. This connection has never committed, so its hook is SQLite's.
 */
START_TEST(full_wal_is_emptied_for_a_new_connection_unless_the_program_checkpoints)
{
    bool program_checkpoints = _i;
    start(false);
    sqlite3 *earlier = db;
    pooled_run(earlier, "PRAGMA wal_autocheckpoint = 0");
    while (wal_state(db).last_frame < ALLOWED_FRAMES)
        step();
    fill_the_volume();
    db = connect();
    if (program_checkpoints)
        sqlite3_wal_autocheckpoint(db, 0);
    step_until_one_fails();
    ck_assert_int_eq(sqlite3_errcode(db), SQLITE_FULL);
    ck_assert_int_eq(is_checkpointed(), !program_checkpoints);
    pooled_close(earlier);
    verify_and_close();
}
END_TEST

START_TEST(full_wal_opens_no_other_database_under_its_name)
{
    start(false);
    hold_the_syncer();
    ck_assert_int_eq(rename(scratch_path("db"), scratch_path("moved")), 0);
    close(creat(scratch_path("db"), 0600));
    fill_the_volume();
    step_until_one_fails();
    /* A connection to an empty database would have deleted it. */
    ck_assert_int_eq(access(scratch_path("db-wal"), F_OK), 0);
    verify_and_close();
}
END_TEST

static atomic_int calls_until_failure;
static bool failure_lasts;

static int fail_a_call(const io_call *call)
{
    int left = calls_until_failure--;
    /* A failed look at a file says nothing new about the disk, so that one does not last. */
    return left == 0 || (left < 0 && failure_lasts && call->kind >= IO_CREATE) ? ENOSPC : 0;
}

/* Each call of two rounds and of the checkpoint that ends them fails in turn, once or for a while.
 */
START_TEST(rounds_go_on_after_a_failure_in_any_step)
{
    start(_i % 2);
    failure_lasts = _i / 2;
    pooled_run(db, "CREATE TABLE filler (b); INSERT INTO filler VALUES (0)");
    int failures = 0;
    for (bool has_failed = true; has_failed; failures++) {
        pooled_run(db, "PRAGMA wal_checkpoint(TRUNCATE)");
        while (wal_state(db).last_frame < AUTOMATIC_FRAMES - 4)
            pooled_run(db, "UPDATE t SET pad = randomblob(400) WHERE rowid <= 3");
        calls_until_failure = failures;
        fault = fail_a_call;
        for (int commits = 0; commits < 6; commits++) {
            sqlite3_exec(db, "UPDATE filler SET b = b + 1", NULL, NULL, NULL);
            await_syncer(db);
        }
        fault = NULL;
        has_failed = calls_until_failure < 0;
        for (int commits = 0; wal_state(db).last_frame > AUTOMATIC_FRAMES / 2; commits++) {
            ck_assert_int_lt(commits, 10);
            pooled_run(db, "UPDATE filler SET b = b + 1");
            await_syncer(db);
        }
    }
    ck_assert_int_gt(failures, 20);
    verify_and_close();
}
END_TEST

static int database_is_full(const io_call *call)
{
    return call->kind == IO_WRITE && path_ends_with(call->path, "/db") ? ENOSPC : 0;
}

START_TEST(failed_copy_begins_no_further_round)
{
    start(false);
    step_until_due();
    await_syncer(db);
    fault = database_is_full;
    ck_assert_int_eq(logbook_touch(db), SQLITE_OK);
    await_syncer(db);
    ck_assert_int_eq(syncer_syncs, 1);
    fault = NULL;
    touch_until_restart(db);
    verify_and_close();
}
END_TEST

static int connections_opened;

static int count_connection(sqlite3 *opening, char **message, const void *api)
{
    (void)opening, (void)message, (void)api;
    connections_opened++;
    return SQLITE_OK;
}

/* Rule T12. The search needs a spare connection, which shows when it is made. */
START_TEST(hook_is_looked_for_only_once_the_setting_is_on)
{
    pooled_start("8M");
    sqlite3_auto_extension((void (*)(void))count_connection);
    name = "db";
    db = connect();
    pooled_run(db, "PRAGMA page_size = 512; PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint;"
                   "CREATE TABLE t AS SELECT zeroblob(600000)");
    ck_assert_int_eq(connections_opened, 1);
    ck_assert(is_checkpointed());
    pooled_set("checkpoint", "background");
    pooled_run(db, "CREATE TABLE u AS SELECT zeroblob(600000)");
    ck_assert_int_ne(syncer_state(db), SYNC_NONE);
    pooled_run(db, "DROP TABLE t");
    ck_assert_int_eq(connections_opened, 2);
    pooled_close(db);
}
END_TEST

static int ignore_autocheckpoint(sqlite3 *connection, int frames)
{
    (void)connection, (void)frames;
    return SQLITE_OK;
}

static int put_off_autocheckpoint(sqlite3 *connection, int frames)
{
    return sqlite3_wal_autocheckpoint(connection, frames ? AUTOMATIC_FRAMES : 0);
}

static void *ignore_hook(sqlite3 *connection, int (*hook)(void *, sqlite3 *, const char *, int),
                         void *argument)
{
    (void)connection, (void)hook;
    return argument;
}

/* A changed table of routines stands for a SQLite that keeps its hook in some other way. */
START_TEST(checkpoints_stay_inline_if_the_hook_is_not_found)
{
    static sqlite3_api_routines other;
    pooled_start("8M");
    other = *sqlite3_api;
    if (_i == 0)
        other.wal_hook = ignore_hook;
    else
        other.wal_autocheckpoint = _i == 1 ? ignore_autocheckpoint : put_off_autocheckpoint;
    sqlite3_reset_auto_extension();
    sqlite3_api = &other;
    start(false);
    step_until_due();
    ck_assert(is_checkpointed());
    ck_assert_int_eq(syncer_state(db), SYNC_NONE);
    verify_and_close();
}
END_TEST

static void use_the_pool(void)
{
    pooled_close(connect());
}

static void close_inherited(void)
{
    alarm(10);
    pooled_close(db);
    db = NULL;
}

/* Handlers that were registered before ours run while the fork is under way. */
START_TEST(child_does_not_wait_for_its_parents_syncer)
{
    if (_i / 2)
        set_early_fork_handlers(_i / 2 == 2 ? use_the_pool : NULL, close_inherited);
    start(_i % 2);
    hold_the_syncer();
    pid_t child = fork();
    if (child == 0) {
        gate_is_closed = false;
        pooled_close(db);
#ifndef __SANITIZE_THREAD__ /* which allows a child no threads */
        name = "childs";
        db = connect();
        pooled_run(db, "PRAGMA page_size = 512; PRAGMA journal_mode = WAL;"
                       "CREATE TABLE t AS SELECT zeroblob(600000)");
        await_syncer(db);
        ck_assert_int_eq(syncer_state(db), SYNC_DONE);
#endif
        _exit(0);
    }
    ck_assert_int_eq(status_of(child), 0);
    step();
    verify_and_close();
}
END_TEST

START_TEST(thread_ends)
{
    enum { IDLE, SHUTDOWN, SETTING };
    start(false);
    hold_the_syncer();
    gate_is_closed = false;
    if (_i == SETTING)
        pooled_set("checkpoint", "inline");
    if (_i == SHUTDOWN) {
        verify_and_close();
        ck_assert_int_eq(sqlite3_shutdown(), SQLITE_OK);
    }
    ck_assert(_i == IDLE || syncer_has_ended);
    await(syncer_has_ended);
    if (_i == SHUTDOWN)
        return;
    await_syncer(db);
    step();
    ck_assert_int_eq(is_checkpointed(), _i == SETTING);
    touch_until_restart(db);
    verify_and_close();
}
END_TEST

START_TEST(checkpoint_is_inline_where_it_must_be)
{
    enum { SANDBOX, SINGLE_THREAD, OTHER_PARENT, EXCLUSIVE, NO_SYNCS, SETTING };
    if (_i == SINGLE_THREAD)
        ck_assert_int_eq(sqlite3_config(SQLITE_CONFIG_SINGLETHREAD), SQLITE_OK);
    if (_i == OTHER_PARENT)
        pooled_set("parent", shim_register("shim", "unix", (shim_options){0})->base.zName);
    pooled_set("sandbox", _i == SANDBOX ? "1" : "0");
    start(false);
    if (_i == SETTING)
        pooled_set("checkpoint", "inline");
    if (_i == NO_SYNCS)
        pooled_run(db, "PRAGMA synchronous = OFF");
    step();
    if (_i == EXCLUSIVE)
        pooled_run(db, "PRAGMA locking_mode = EXCLUSIVE");
    step_until_due();
    ck_assert(is_checkpointed());
    ck_assert_int_eq(syncer_state(db), SYNC_NONE);
    verify_and_close();
}
END_TEST

START_TEST(database_attached_on_another_vfs_is_still_checkpointed)
{
    start(false);
    step();
    char *sql = sqlite3_mprintf("ATTACH 'file:%q?vfs=unix' AS other; PRAGMA other.page_size = 512;"
                                "PRAGMA other.journal_mode = WAL;"
                                "CREATE TABLE other.u AS SELECT zeroblob(600000)",
                                scratch_path("other"));
    pooled_run(db, sql);
    sqlite3_free(sql);
    struct stat status;
    ck_assert_int_eq(stat(scratch_path("other"), &status), 0);
    ck_assert_int_gt(status.st_size, 600000);
    verify_and_close();
}
END_TEST

static atomic_int commits_left;

/* Every snapshot has all rows alike, and none goes back. Returns the connection if that fails. */
static void *write_and_read(void *connection)
{
    sqlite3_stmt *query;
    sqlite3_busy_timeout(connection, 60000);
    sqlite3_prepare_v2(connection, "SELECT min(n), max(n) FROM t", -1, &query, NULL);
    bool is_right = true;
    for (int seen = 0; is_right && commits_left-- > 0; sqlite3_reset(query)) {
        is_right = sqlite3_exec(connection, STEP, NULL, NULL, NULL) == SQLITE_OK &&
                   sqlite3_step(query) == SQLITE_ROW && sqlite3_column_int(query, 0) > seen;
        seen = sqlite3_column_int(query, 0);
        is_right &= seen == sqlite3_column_int(query, 1);
        if (seen % 3 == 0)
            await_syncer(connection);
    }
    sqlite3_finalize(query);
    return is_right ? NULL : connection;
}

START_TEST(writers_take_turns_at_rounds)
{
    start(_i);
    intercept_watch(NULL, NULL);
    commits_left = steps = long_run() ? 10000 : 300;
    pthread_t threads[3];
    sqlite3 *connections[] = {db, connect(), connect()};
    for (int i = 0; i < 3; i++)
        ck_assert_int_eq(pthread_create(&threads[i], NULL, write_and_read, connections[i]), 0);
    bool had_rounds = false;
    for (int i = 0; i < 3; i++) {
        void *failed;
        pthread_join(threads[i], &failed);
        ck_assert_ptr_null(failed);
        had_rounds |= syncer_state(connections[i]) != SYNC_NONE;
    }
    ck_assert(had_rounds);
    pooled_close(connections[1]);
    pooled_close(connections[2]);
    verify_and_close();
}
END_TEST

START_TEST(bad_value_is_named)
{
    ck_assert_int_eq(sqlite3_bufpool_config("checkpoint", "1"), SQLITE_ERROR);
    ck_assert_str_eq(sqlite3_bufpool_errmsg(),
                     "checkpoint: invalid value '1': expected inline or background");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, writer_syncs_only_for_the_last_step, 0, 2);
    tcase_add_loop_test(tests, wal_is_bounded_however_slow_the_syncer, 0, 2);
    tcase_add_test(tests, copy_that_cannot_be_held_back_syncs_for_itself);
    /* Not the last: before the first commit, a call that sets the default leaves no trace. */
    tcase_add_loop_test(tests, programs_own_choice_wins, 0, 13);
    tcase_add_test(tests, asking_for_the_autocheckpoint_changes_nothing);
    tcase_add_loop_test(tests, nothing_is_busy_while_the_syncer_works, 0, 2);
    tcase_add_loop_test(tests, wal_and_descriptors_go_with_the_last_close_or_the_mode, 0, 4);
    tcase_add_loop_test(tests, writer_syncs_if_the_syncer_could_not, 0, 3);
    tcase_add_loop_test(tests, round_without_a_thread_covers_no_frames, 0, 2);
    tcase_add_loop_test(tests, copies_are_made_again_after_a_failed_sync, 0, 2);
    tcase_add_loop_test(tests, wal_keeps_within_each_limit, 0, sizeof limits / sizeof *limits);
    tcase_add_loop_test(tests, only_one_commit_fails_when_the_wal_cannot_grow, 0, 6);
    tcase_add_loop_test(
        tests, full_wal_is_emptied_for_a_new_connection_unless_the_program_checkpoints, 0, 2);
    tcase_add_test(tests, full_wal_opens_no_other_database_under_its_name);
    tcase_add_loop_test(tests, rounds_go_on_after_a_failure_in_any_step, 0, 4);
    tcase_add_test(tests, failed_copy_begins_no_further_round);
    tcase_add_test(tests, hook_is_looked_for_only_once_the_setting_is_on);
    tcase_add_loop_test(tests, checkpoints_stay_inline_if_the_hook_is_not_found, 0, 3);
    tcase_add_loop_test(tests, child_does_not_wait_for_its_parents_syncer, 0, 6);
    tcase_add_loop_test(tests, thread_ends, 0, 3);
    tcase_add_loop_test(tests, checkpoint_is_inline_where_it_must_be, 0, 6);
    tcase_add_test(tests, database_attached_on_another_vfs_is_still_checkpointed);
    tcase_add_loop_test(tests, writers_take_turns_at_rounds, 0, 2);
    tcase_add_test(tests, bad_value_is_named);
}
