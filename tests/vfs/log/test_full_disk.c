/* Deferred bytes that cannot be written must not hold up the rollback, or what follows it. The
 * file-size limit stands in for a full disk. */
#include "tests/support/pooled.h"

#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#define CHANGED "SELECT count(*) FROM t WHERE body <> zeroblob(3000)"

static const char *const modes[] = {
    "PRAGMA journal_mode=DELETE",
    "PRAGMA journal_mode=PERSIST",
    "PRAGMA journal_mode=TRUNCATE",
    "PRAGMA journal_mode=WAL",
    "PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode=DELETE",
    "PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode=WAL",
    "PRAGMA journal_mode=WAL; SELECT * FROM sqlite_master; PRAGMA locking_mode=EXCLUSIVE",
};
#define MODES ((int)(sizeof modes / sizeof *modes))

static void limit_files(rlim_t bytes)
{
    signal(SIGXFSZ, SIG_IGN);
    ck_assert_int_eq(setrlimit(RLIMIT_FSIZE, &(struct rlimit){bytes, RLIM_INFINITY}), 0);
}

/* Each mode is run with and without syncs. */
static sqlite3 *open_filled(int variant)
{
    pooled_start("8M");
    sqlite3 *db = pooled_open("a.db");
    pooled_run(db, "PRAGMA page_size=512; CREATE TABLE t(id INTEGER PRIMARY KEY, body);"
                   "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 200)"
                   " INSERT INTO t SELECT i, zeroblob(3000) FROM n; PRAGMA temp_store=MEMORY");
    pooled_run(db, modes[variant % MODES]);
    pooled_run(db, variant < MODES ? "PRAGMA synchronous=FULL" : "PRAGMA synchronous=OFF");
    return db;
}

static void assert_carries_on(sqlite3 *db)
{
    ck_assert_int_eq(pooled_number(db, CHANGED), 0);
    pooled_run(db, "UPDATE t SET body = 1 WHERE id = 1; PRAGMA wal_checkpoint(TRUNCATE)");
    pooled_close(db);
    limit_files(RLIM_INFINITY);
    sqlite3 *stock = pooled_open("a.db?vfs=unix");
    ck_assert_int_eq(pooled_number(stock, CHANGED), 1);
    ck_assert_int_eq(
        pooled_number(stock, "SELECT integrity_check = 'ok' FROM pragma_integrity_check"), 1);
    pooled_close(stock);
}

/* Unlike a full disk, the limit also forbids rewriting pages beyond it, as a rollback may. So it
 * is the database's size, which the log of a change to every page exceeds. */
static void fill_up(sqlite3 *db, const char *sql)
{
    limit_files(pooled_number(db, "PRAGMA page_count") * 512);
    ck_assert_int_ne(sqlite3_exec(db, sql, NULL, NULL, NULL), SQLITE_OK);
    if (!sqlite3_get_autocommit(db))
        pooled_run(db, "ROLLBACK");
}

START_TEST(failed_commit_leaves_the_connection_usable)
{
    sqlite3 *db = open_filled(_i);
    fill_up(db, "UPDATE t SET body = randomblob(3000)");
    assert_carries_on(db);
}
END_TEST

START_TEST(failed_spill_leaves_the_connection_usable)
{
    sqlite3 *db = open_filled(_i);
    fill_up(db, "PRAGMA cache_size=10; BEGIN; UPDATE t SET body = randomblob(7000); COMMIT");
    assert_carries_on(db);
}
END_TEST

START_TEST(rollback_after_a_spill_needs_no_more_journal)
{
    sqlite3 *db = open_filled(0);
    pooled_run(db,
               "PRAGMA cache_size=10; BEGIN; UPDATE t SET body = randomblob(3000) WHERE id <= 20;"
               "PRAGMA cache_size=1000; UPDATE t SET body = randomblob(3000) WHERE id <= 28");
    limit_files(100000);
    pooled_run(db, "UPDATE t SET body = randomblob(3000) WHERE id <= 60; ROLLBACK");
    ck_assert_int_ne(access(scratch_path("a.db-journal"), F_OK), 0);
    assert_carries_on(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, failed_commit_leaves_the_connection_usable, 0, 2 * MODES);
    tcase_add_loop_test(tests, failed_spill_leaves_the_connection_usable, 0, 2 * MODES);
    tcase_add_test(tests, rollback_after_a_spill_needs_no_more_journal);
}
