/* Fails each call of an operation in turn, once or from then on. The error must reach the caller,
 * and the database must be whole: to the same connection, to another that shares the warm pool, to
 * stock SQLite, and after reopening. */
#define SQLITE_CORE /* SQLite is called before bufpool is installed */
#include "tests/durability/disk.h"
#include "tests/durability/intercept.h"
#include "tests/durability/logbook.h"
#include "tests/durability/memory.h"
#include "tests/support/suite.h"
#include "vfs/log/spills.h"
#include "vfs/sqlite3_bufpool.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

/* The short run tries every so many calls, starting elsewhere in each configuration. */
#define SHORT_STRIDE 24

typedef enum fault { IO_ERROR, DISK_FULL, NO_MEMORY, FAULTS } fault;

static fault chosen;
static bool lasting;
static atomic_bool armed, fired, must_be_reported;
static atomic_long calls_left;

static const char *folder, *path;
static logbook_setup setup;

static bool is_due(void)
{
    long left = armed ? atomic_fetch_sub(&calls_left, 1) : 1;
    bool due = left == 0 || (left < 0 && lasting);
    if (due)
        fired = true;
    return due;
}

static bool refuse_memory(void)
{
    return chosen == NO_MEMORY && is_due();
}

/* Not a folder, whose sync SQLite ignores, nor the files that only keep account. */
static bool carries_data(const io_call *call)
{
    struct stat status;
    return (call->kind == IO_WRITE || call->kind == IO_SYNC) && stat(call->path, &status) == 0 &&
           S_ISREG(status.st_mode) && !path_ends_with(call->path, "/state") &&
           !path_ends_with(call->path, "-shm");
}

static int refuse_io(const io_call *call)
{
    bool needs_space = call->kind == IO_WRITE || call->kind == IO_CREATE || call->kind == IO_MKDIR;
    if (chosen == NO_MEMORY || (chosen == DISK_FULL && !needs_space) || !is_due())
        return 0;
    if (carries_data(call))
        must_be_reported = true;
    return chosen == DISK_FULL ? ENOSPC : EIO;
}

static bool fits_fault(int code)
{
    if (chosen == NO_MEMORY)
        return code == SQLITE_NOMEM || code == SQLITE_IOERR;
    if (chosen == DISK_FULL && must_be_reported)
        return code == SQLITE_FULL;
    /* The unix VFS opens for reading what it cannot open for writing, and calls EIO corruption. */
    return code == SQLITE_IOERR || code == SQLITE_CANTOPEN || code == SQLITE_READONLY ||
           code == (chosen == DISK_FULL ? SQLITE_FULL : SQLITE_CORRUPT);
}

static sqlite3 *connect(bool stock, const char *context)
{
    logbook_setup how = setup;
    how.stock = stock;
    sqlite3 *db;
    if (logbook_open(path, &how, &db) != SQLITE_OK)
        ck_abort_msg("%s: %s (%s)", context, sqlite3_errmsg(db), bufpool_error_message());
    return db;
}

typedef struct operation {
    const char *name;
    int before, after; /* transactions in the database */
    int (*run)(sqlite3 **db);
    bool opens; /* it makes its own connection, and has the database to itself */
} operation;

static int recover_and_commit(sqlite3 **db)
{
    int code = logbook_open(path, &setup, db);
    return code == SQLITE_OK ? logbook_commit(*db, 5) : code;
}

static int create_and_commit(sqlite3 **db)
{
    int code = logbook_open(path, &setup, db);
    return code == SQLITE_OK ? logbook_commit(*db, 1) : code;
}

static int commit_and_checkpoint(sqlite3 *db, int number)
{
    int code = logbook_commit(db, number);
    return code == SQLITE_OK ? sqlite3_wal_checkpoint(db, NULL) : code;
}

static int shrink(sqlite3 **db)
{
    return commit_and_checkpoint(*db, 3);
}

static int grow(sqlite3 **db)
{
    return commit_and_checkpoint(*db, 5);
}

/* Without a fault, holding must have saved a write. */
static int hold_spills(sqlite3 **db)
{
    uint64_t saved = spills_saved_writes();
    logbook_use_drafts(true);
    int code = logbook_commit(*db, 5);
    logbook_use_drafts(false);
    assert_quietly(fired || spills_saved_writes() > saved);
    return code;
}

static int undo_to_a_savepoint(sqlite3 **db)
{
    int code = sqlite3_exec(*db, "BEGIN", NULL, NULL, NULL);
    if (code == SQLITE_OK)
        code = logbook_change(*db, "main", 2);
    if (code == SQLITE_OK)
        code = sqlite3_exec(*db, "SAVEPOINT s; DELETE FROM item; ROLLBACK TO s; COMMIT", NULL, NULL,
                            NULL);
    return code;
}

static int vacuum(sqlite3 **db)
{
    return sqlite3_exec(*db, "PRAGMA page_size = 8192; VACUUM", NULL, NULL, NULL);
}

static const operation operations[] = {
    {"create", 0, 1, create_and_commit, true},
    {"shrink", 2, 3, shrink, false},
    {"grow", 4, 5, grow, false},
    {"hold", 4, 5, hold_spills, false},
    {"savepoint", 1, 2, undo_to_a_savepoint, false},
    {"recover", 4, 5, recover_and_commit, true},
    {"vacuum", 4, 4, vacuum, false},
};
#define OPERATIONS ((int)(sizeof operations / sizeof *operations))

static void record_starting_point(const operation *tried)
{
    disk_record(folder);
    sqlite3 *db = tried->before ? connect(false, "starting") : NULL;
    for (int number = 1; number <= tried->before; number++)
        ck_assert_int_eq(logbook_commit(db, number), SQLITE_OK);
    if (tried->run == recover_and_commit) { /* as if killed after a spill */
        ck_assert_int_eq(sqlite3_exec(db, "BEGIN", NULL, NULL, NULL), SQLITE_OK);
        ck_assert_int_eq(logbook_change(db, "main", tried->after), SQLITE_OK);
        ck_assert_int_eq(sqlite3_db_cacheflush(db), SQLITE_OK);
        disk_stop();
    }
    sqlite3_close(db);
    disk_stop();
}

static void assert_count(sqlite3 *db, int count, const char *view, const char *context)
{
    if (logbook_verify(db, "main", context) != count)
        ck_abort_msg("%s: %s does not see %d transactions", context, view, count);
}

static void verify_every_view(sqlite3 *db, sqlite3 *witness, int count, const char *context)
{
    assert_count(db, count, "the failed connection", context);
    if (!setup.segmented) {
        sqlite3 *stock = connect(true, context);
        assert_count(stock, count, "stock SQLite", context);
        sqlite3_close(stock);
    }
    if (logbook_commit(db, count + 1) != SQLITE_OK)
        ck_abort_msg("%s: the next commit failed: %s", context, sqlite3_errmsg(db));
    assert_quietly(sqlite3_close(db) == SQLITE_OK && sqlite3_close(witness) == SQLITE_OK);

    db = connect(false, context);
    assert_count(db, count + 1, "a new connection", context);
    sqlite3_close(db);
    if (setup.segmented)
        assert_segments_in_order(path, context);
}

static int run_with_fault(const operation *tried, sqlite3 **db, long call)
{
    calls_left = call;
    fired = must_be_reported = false;
    intercept_watch(folder, refuse_io);
    armed = true;
    int code = tried->run(db) & 0xff;
    armed = false;
    intercept_watch(NULL, NULL);
    if (*db && !sqlite3_get_autocommit(*db))
        sqlite3_exec(*db, "ROLLBACK", NULL, NULL, NULL);
    return code;
}

/* Returns false if the operation makes fewer calls than that. */
static bool fail_call(const operation *tried, long call)
{
    char context[128];
    snprintf(context, sizeof context, "%s, %s, %s, fault %d %s call %ld", tried->name,
             setup.segmented ? "segmented" : "plain", setup.journal_mode, chosen,
             lasting ? "from" : "at", call);
    disk_restore(disk_calls(), LOSE_NOTHING, 0);
    sqlite3 *db = tried->opens ? NULL : connect(false, context);
    sqlite3 *witness = tried->opens ? NULL : connect(false, context);
    if (witness)
        assert_count(witness, tried->before, "the witness", context);

    int code = run_with_fault(tried, &db, call);
    if (code == SQLITE_OK ? must_be_reported : !fired || !fits_fault(code))
        ck_abort_msg("%s: the result was \"%s\"", context, sqlite3_errstr(code));
    if (tried->opens) {
        sqlite3_close(db);
        db = connect(false, context);
        witness = connect(false, context);
    }
    int count = logbook_verify(witness, "main", context);
    if (count != tried->after && (code == SQLITE_OK || count != tried->before))
        ck_abort_msg("%s: %d transactions after \"%s\"", context, count, sqlite3_errstr(code));
    verify_every_view(db, witness, count, context);
    return fired;
}

START_TEST(failure_is_reported_and_leaves_the_database_whole)
{
    setup = (logbook_setup){_i & 2 ? "WAL" : "DELETE", "FULL", _i & 1, false};
    chosen = (fault)(_i / 8);
    folder = scratch_path("disk");
    path = scratch_path("disk/main.db");
    memory_watch(refuse_memory);
    install_small_pool(_i & 4);
    if (__builtin_parity((unsigned)_i))
        ck_assert_int_eq(sqlite3_bufpool_config("read_ahead", "always"), SQLITE_OK);

    long stride = long_run() ? 1 : SHORT_STRIDE * (chosen == NO_MEMORY ? 4 : 1);
    long failures = 0;
    for (const operation *tried = operations; tried < operations + OPERATIONS; tried++) {
        record_starting_point(tried);
        for (int pass = 0; pass < 2; pass++) {
            lasting = pass;
            for (long call = (_i * 2 + pass * 7) % stride; fail_call(tried, call); call += stride)
                failures++;
        }
    }
    ck_assert_int_gt(failures, 0);
    if (long_run())
        printf("%ld failures of kind %d\n", failures, chosen);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, failure_is_reported_and_leaves_the_database_whole, 0, 8 * FAULTS);
}
