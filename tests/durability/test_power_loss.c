/* Cuts the power after every call that changes the disk. The database must then open, hold a whole
 * number of transactions with every durable one among them, and accept more. */
#define SQLITE_CORE /* SQLite is called before bufpool is installed */
#include "tests/durability/disk.h"
#include "tests/durability/logbook.h"
#include "tests/durability/rounds.h"
#include "tests/support/suite.h"
#include "vfs/log/spills.h"
#include "vfs/sqlite3_bufpool.h"

#include <stdio.h>
#include <string.h>

#define MOST_TRANSACTIONS 16

/* The last call before each transaction began, and the first after which it had to survive. */
static size_t begun_at[MOST_TRANSACTIONS], durable_at[MOST_TRANSACTIONS];
static int transactions;

static const char *path, *other_path;
static logbook_setup setup;
static size_t stride = 1; /* from one cut to the next */

static void start(const logbook_setup *chosen, bool page_cache)
{
    setup = *chosen;
    install_small_pool(page_cache);
    path = scratch_path("disk/main.db");
    disk_record(scratch_path("disk"));
}

static sqlite3 *connect_to(const char *file, const logbook_setup *how, const char *context)
{
    sqlite3 *db;
    if (logbook_open(file, how, &db) != SQLITE_OK)
        ck_abort_msg("%s: %s (%s)", context, sqlite3_errmsg(db), bufpool_error_message());
    return db;
}

static sqlite3 *connect(void)
{
    return connect_to(path, &setup, "recording");
}

static void execute(sqlite3 *db, const char *sql)
{
    ck_assert_msg(sqlite3_exec(db, sql, NULL, NULL, NULL) == SQLITE_OK, "%s", sqlite3_errmsg(db));
}

static int begin_transaction(void)
{
    begun_at[++transactions] = disk_calls();
    durable_at[transactions] = SIZE_MAX;
    return transactions;
}

static void all_are_durable(void)
{
    for (int number = transactions; number > 0 && durable_at[number] == SIZE_MAX; number--)
        durable_at[number] = disk_calls();
}

static bool is_wal(void)
{
    return strcmp(setup.journal_mode, "WAL") == 0;
}

static void commit(sqlite3 *db)
{
    ck_assert_int_eq(logbook_commit(db, begin_transaction()), SQLITE_OK);
    if (strcmp(setup.synchronous, "NORMAL") != 0)
        all_are_durable();
}

static void checkpoint(sqlite3 *db)
{
    execute(db, "PRAGMA wal_checkpoint(RESTART)");
    all_are_durable();
}

/* Stock SQLite recovers the plain file of a shared commit, knowing nothing of the other. */
static int recover_other(const char *context)
{
    sqlite3 *db = connect_to(other_path, &(logbook_setup){"DELETE", "FULL", false, true}, context);
    int count = logbook_verify(db, "main", context);
    sqlite3_close(db);
    return count;
}

static void recover(size_t calls, const char *context)
{
    int other_count = other_path && calls % 2 ? recover_other(context) : -1;
    sqlite3 *db = connect_to(path, &setup, context);
    int count = logbook_verify(db, "main", context);
    if (count > transactions || (count > 0 && begun_at[count] >= calls) ||
        (count < transactions && durable_at[count + 1] <= calls))
        ck_abort_msg("%s: %d transactions survived", context, count);
    if (other_path && (other_count < 0 ? recover_other(context) : other_count) != count)
        ck_abort_msg("%s: only one of two files has transaction %d", context, count);

    assert_quietly(logbook_commit(db, count + 1) == SQLITE_OK);
    assert_quietly(sqlite3_wal_checkpoint(db, NULL) == SQLITE_OK);
    assert_quietly(logbook_verify(db, "main", context) == count + 1);
    assert_quietly(sqlite3_close(db) == SQLITE_OK);
    if (setup.segmented)
        assert_segments_in_order(path, context);
}

/* The short run takes one kind of loss at each point, and the long run every kind, the random ones
 * twice. */
static void cut_power_from(size_t first)
{
    disk_stop();
    size_t rounds = long_run() ? DISK_LOSSES + LOSE_ALL : 1;
    for (size_t calls = first; calls <= disk_calls(); calls += stride)
        for (size_t round = 0; round < rounds; round++) {
            disk_loss loss = long_run() ? round % DISK_LOSSES : calls % LOSE_ALL;
            char context[96];
            snprintf(context, sizeof context, "%s, loss %d after call %zu, round %zu",
                     setup.journal_mode, loss, calls, round);
            disk_restore(calls, loss, calls * rounds + round);
            recover(calls, context);
        }
    size_t points = (disk_calls() - first) / stride + 1;
    if (long_run())
        printf("%zu power losses at %zu points\n", points * rounds, points);
}

/* With a rollback journal, only EXTRA syncs the deletion that commits. The short run takes the
 * first four, and the page cache on every other one. */
static const logbook_setup setups[] = {
    {"DELETE", "EXTRA", true, false},  {"WAL", "FULL", true, false},
    {"WAL", "NORMAL", false, false},   {"TRUNCATE", "FULL", false, false},
    {"WAL", "NORMAL", true, false},    {"TRUNCATE", "FULL", true, false},
    {"PERSIST", "FULL", true, false},  {"DELETE", "EXTRA", false, false},
    {"PERSIST", "FULL", false, false}, {"WAL", "FULL", false, false},
};
#define SETUPS ((int)(sizeof setups / sizeof *setups))

START_TEST(creation_commits_and_checkpoints_survive)
{
    start(&setups[_i % SETUPS], (_i + _i / SETUPS) % 2);
    sqlite3 *db = connect();
    while (transactions < 3) {
        commit(db);
        if (transactions != 2)
            checkpoint(db);
    }
    commit(db);
    sqlite3_close(db);
    cut_power_from(0);
}
END_TEST

START_TEST(rollback_after_a_spill_and_vacuum_survive)
{
    start(&setups[_i % SETUPS], (_i + _i / SETUPS + 1) % 2);
    sqlite3 *db = connect();
    while (transactions < 4)
        commit(db);
    checkpoint(db);
    size_t first = disk_calls();
    execute(db, "BEGIN");
    ck_assert_int_eq(logbook_change(db, "main", 5), SQLITE_OK);
    execute(db, is_wal() ? "ROLLBACK; VACUUM" : "ROLLBACK; PRAGMA page_size = 8192; VACUUM");
    sqlite3_close(db);
    cut_power_from(first);
}
END_TEST

/* A commit and a rollback, which both hold spilled pages and evict some. */
START_TEST(held_spills_survive)
{
    start(&setups[_i % SETUPS], (_i + _i / SETUPS) % 2);
    logbook_use_drafts(true);
    sqlite3 *db = connect();
    commit(db);
    uint64_t saved = spills_saved_writes();
    ck_assert_uint_gt(saved, 0);
    execute(db, "BEGIN");
    ck_assert_int_eq(logbook_change(db, "main", 5), SQLITE_OK);
    execute(db, "ROLLBACK");
    ck_assert_uint_gt(spills_saved_writes(), saved);
    sqlite3_close(db);
    logbook_use_drafts(false);
    stride = long_run() ? 3 : 7;
    cut_power_from(0);
}
END_TEST

/* No lock is released between transactions, and a larger pool merges more of their writes. */
START_TEST(exclusive_locking_survives)
{
    start(&(logbook_setup){"DELETE", "EXTRA", _i < 2, false}, true);
    ck_assert_int_eq(sqlite3_bufpool_config("size", "8M"), SQLITE_OK);
    sqlite3 *db = connect();
    execute(db, "PRAGMA locking_mode = EXCLUSIVE");
    setup.journal_mode = _i % 2 ? "WAL" : "DELETE";
    ck_assert_int_eq(logbook_configure(db, "main", &setup), SQLITE_OK);
    size_t first = 0;
    while (transactions < 4) {
        first = transactions == 2 && !long_run() ? disk_calls() : first;
        commit(db);
        checkpoint(db);
    }
    sqlite3_close(db);
    cut_power_from(first);
}
END_TEST

/* The first checkpoint, held back by a reader, syncs nothing. The second writes only page 1. */
START_TEST(checkpoint_syncs_what_another_connection_left_unsynced)
{
    start(&(logbook_setup){"WAL", "FULL", _i < 2, false}, _i % 2);
    sqlite3 *writer = connect();
    sqlite3 *other = connect();
    commit(writer);
    checkpoint(writer);
    commit(writer);
    execute(other, "BEGIN; SELECT count(*) FROM item");
    execute(writer, "PRAGMA application_id = 1");
    size_t first = disk_calls();
    int frames, moved;
    ck_assert_int_eq(sqlite3_wal_checkpoint_v2(writer, NULL, 0, &frames, &moved), SQLITE_OK);
    ck_assert(moved > 0 && moved < frames);
    execute(other, "COMMIT; PRAGMA wal_checkpoint(TRUNCATE)");
    commit(other);
    disk_stop();
    sqlite3_close(other);
    sqlite3_close(writer);
    cut_power_from(first);
}
END_TEST

/* Rounds copy while newer frames are not synced. Then small commits let the WAL restart. */
START_TEST(background_checkpoints_survive)
{
    start(&(logbook_setup){"WAL", _i < 2 ? "NORMAL" : "FULL", _i % 2, false}, _i % 3);
    logbook_use_background_checkpoints();
    sqlite3 *db = connect();
    while (wal_state(db).last_frame < AUTOMATIC_FRAMES)
        commit(db);
    await_syncer(db);
    all_are_durable();
    size_t first = disk_calls();
    for (int round = 0; round < 3; round++) {
        commit(db);
        await_syncer(db);
        all_are_durable();
        wal_header wal = wal_state(db);
        ck_assert(wal.backfill > 0 && wal.backfill < wal.last_frame);
    }
    touch_until_restart(db);
    commit(db);
    sqlite3_close(db);
    stride = long_run() ? 7 : 37;
    cut_power_from(first);
}
END_TEST

START_TEST(synced_commit_covers_an_earlier_connection_that_did_not_sync)
{
    start(&(logbook_setup){_i ? "WAL" : "DELETE", "OFF", true, false}, true);
    sqlite3 *db = connect();
    commit(db);
    sqlite3_close(db);
    setup.synchronous = "EXTRA";
    db = connect();
    execute(db, "PRAGMA application_id = 1");
    sqlite3_close(db);
    disk_stop();
    disk_restore(disk_calls(), LOSE_ALL, 0);
    recover(disk_calls(), "after a synced commit");
}
END_TEST

START_TEST(commit_to_a_segmented_and_a_plain_file_stays_atomic)
{
    const logbook_setup both[] = {{"DELETE", "EXTRA", true, false},
                                  {"DELETE", "EXTRA", false, false}};
    start(&both[0], _i);
    other_path = scratch_path("disk/other.db");
    const char *paths[] = {path, other_path};
    sqlite3 *db = connect_to(paths[_i], &both[_i], "recording");
    char *attach = sqlite3_mprintf("ATTACH %Q AS other", logbook_uri(paths[!_i], &both[!_i]));
    execute(db, attach);
    sqlite3_free(attach);
    ck_assert_int_eq(logbook_configure(db, "other", &both[!_i]), SQLITE_OK);
    size_t first = 0;
    while (transactions < 2) {
        first = long_run() ? 0 : disk_calls();
        int number = begin_transaction();
        execute(db, "BEGIN");
        ck_assert_int_eq(logbook_change(db, "main", number), SQLITE_OK);
        ck_assert_int_eq(logbook_change(db, "other", number), SQLITE_OK);
        execute(db, "COMMIT");
        all_are_durable();
    }
    sqlite3_close(db);
    cut_power_from(first);
}
END_TEST

/* Shows that the simulated disk does lose data. */
START_TEST(commit_without_a_sync_is_lost)
{
    start(&(logbook_setup){"DELETE", "OFF", _i, false}, true);
    sqlite3 *db = connect();
    commit(db);
    sqlite3_close(db);
    disk_stop();
    const disk_loss losses[] = {LOSE_ALL, LOSE_NOTHING};
    for (int kept = 0; kept < 2; kept++) {
        disk_restore(disk_calls(), losses[kept], 0);
        int code = logbook_open(path, &setup, &db);
        if (code == SQLITE_OK)
            code = sqlite3_exec(db, "SELECT * FROM item", NULL, NULL, NULL);
        ck_assert_int_eq(code == SQLITE_OK, kept);
        sqlite3_close(db);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    bool all = long_run();
    tcase_add_loop_test(tests, creation_commits_and_checkpoints_survive, 0, all ? 2 * SETUPS : 4);
    tcase_add_loop_test(tests, rollback_after_a_spill_and_vacuum_survive, 0, all ? 2 * SETUPS : 3);
    tcase_add_loop_test(tests, held_spills_survive, 0, all ? 2 * SETUPS : 4);
    tcase_add_loop_test(tests, exclusive_locking_survives, 0, all ? 4 : 2);
    tcase_add_loop_test(tests, checkpoint_syncs_what_another_connection_left_unsynced, 0, 4);
    tcase_add_loop_test(tests, background_checkpoints_survive, 0, all ? 4 : 3);
    tcase_add_loop_test(tests, synced_commit_covers_an_earlier_connection_that_did_not_sync, 0, 2);
    tcase_add_loop_test(tests, commit_to_a_segmented_and_a_plain_file_stays_atomic, 0, 2);
    tcase_add_loop_test(tests, commit_without_a_sync_is_lost, 0, 2);
}
