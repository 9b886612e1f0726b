/* Databases that have no local file, with and without the setting `remote`. */
#include "tests/support/pooled.h"
#include "tests/support/shim_vfs.h"

#include <sys/stat.h>
#include <unistd.h>

#define ROWS 200
#define TABLE_PAGES (ROWS / 5)

static const char *const journal_modes[] = {"PRAGMA journal_mode=DELETE",
                                            "PRAGMA journal_mode=WAL"};

static shim_vfs *start(bool has_shared_memory)
{
    pooled_start("4M");
    shim_vfs *shim = shim_register(
        "far", "unix", (shim_options){.is_remote = true, .no_shared_memory = !has_shared_memory});
    pooled_set("parent", "far");
    pooled_set("remote", "1");
    return shim;
}

/* The header is the same whatever the value. */
static sqlite3 *create(const char *name, const char *pragmas, int value)
{
    sqlite3 *db = pooled_open(name);
    char *sql = sqlite3_mprintf(
        "PRAGMA synchronous=OFF; %s; CREATE TABLE t(id INTEGER PRIMARY KEY, value, body);"
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d)"
        " INSERT INTO t SELECT i, %d, printf('%%-780d', i) FROM n; PRAGMA wal_checkpoint(TRUNCATE)",
        pragmas, ROWS, value);
    pooled_run(db, sql);
    sqlite3_free(sql);
    return db;
}

static void expect_value(sqlite3 *db, int value)
{
    ck_assert_int_eq(pooled_number(db, "SELECT sum(value) FROM t"), (int64_t)value * ROWS);
}

/* Returns how often a new connection had to read from the parent. */
static unsigned request(shim_vfs *shim, const char *name, int value)
{
    shim->reads = 0;
    sqlite3 *db = pooled_open(name);
    expect_value(db, value);
    pooled_close(db);
    return shim->reads;
}

static void change_directly(const char *sql)
{
    sqlite3 *direct = pooled_open("a.db?vfs=unix");
    pooled_run(direct, "PRAGMA synchronous=OFF");
    pooled_run(direct, sql);
    pooled_close(direct);
}

/* Puts another database with the same header in the place of a.db, unseen. */
static void overwrite(int value)
{
    ck_assert_int_eq(truncate(scratch_path("a.db"), 0), 0);
    pooled_close(create("a.db?vfs=unix", "", value));
}

START_TEST(without_the_setting_the_note_names_it)
{
    shim_vfs *shim = start(false);
    pooled_set("remote", "0");
    sqlite3 *db = create("a.db", "", 2);
    ck_assert_uint_ge(request(shim, "a.db", 2), TABLE_PAGES);
    ck_assert(pooled_number(db, "SELECT NOT pooled AND note LIKE '%remote=1%' FROM bufpool_files"));
    pooled_close(db);
}
END_TEST

START_TEST(new_connections_share_pages_and_see_other_writers)
{
    shim_vfs *shim = start(true);
    sqlite3 *db = create("a.db", journal_modes[_i], 2);
    ck_assert(pooled_number(db, "SELECT pooled FROM bufpool_files"));
    for (int value = 2; value < 8; value++) {
        request(shim, "a.db", value);
        ck_assert_uint_le(request(shim, "a.db?mode=ro", value), 4);
        if (value % 2)
            pooled_run(db, "UPDATE t SET value = value + 1");
        else
            change_directly("UPDATE t SET value = value + 1; PRAGMA wal_checkpoint(TRUNCATE)");
    }
    pooled_close(db);
}
END_TEST

START_TEST(warm_transaction_asks_only_for_the_header_and_the_journal)
{
    shim_vfs *shim = start(true);
    sqlite3 *db = create("a.db", "", 2);
    expect_value(db, 2);
    shim->reads = shim->accesses = 0;
    expect_value(db, 2);
    ck_assert_uint_eq(shim->reads, 1);
    ck_assert_uint_eq(shim->accesses, 1);

    sqlite3 *direct = pooled_open("a.db?vfs=unix");
    pooled_run(direct, "PRAGMA synchronous=OFF; PRAGMA journal_mode=WAL; UPDATE t SET value = 3");
    expect_value(db, 3);
    request(shim, "a.db", 3);
    pooled_close(direct);
    pooled_close(db);
}
END_TEST

START_TEST(no_page_outlives_the_last_close)
{
    shim_vfs *shim = start(false);
    if (_i) {
        /* An unrelated local file has the name, and times that never change. */
        ck_assert_int_eq(chdir(scratch_path("")), 0);
        char *folder = sqlite3_mprintf("remote:%s", scratch_path("a.db"));
        for (char *slash = folder; (slash = strchr(slash, '/')); *slash++ = '/') {
            *slash = '\0';
            mkdir(folder, 0700);
        }
        ck_assert_int_eq(mknod(folder, S_IFREG | 0600, 0), 0);
        sqlite3_free(folder);
        usleep(30000);
    }
    pooled_close(create("a.db", "", 2));
    request(shim, "a.db", 2);
    overwrite(3);
    request(shim, "a.db", 3);
}
END_TEST

START_TEST(wal_pages_go_with_the_wal_index)
{
    shim_vfs *shim = start(true);
    sqlite3 *idle = pooled_open("a.db");
    pooled_close(create("a.db", journal_modes[1], 2));
    request(shim, "a.db", 2);
    change_directly("UPDATE t SET value = 3");
    request(shim, "a.db", 3);
    pooled_close(idle);
}
END_TEST

START_TEST(exclusive_wal_sees_what_was_written_between_its_sessions)
{
    start(false);
    sqlite3 *idle = pooled_open("a.db");
    pooled_close(create("a.db", "PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode=WAL", 2));
    for (int value = 2; value < 8; value += 2) {
        sqlite3 *db = pooled_open("a.db");
        pooled_run(db, "PRAGMA locking_mode=EXCLUSIVE; PRAGMA synchronous=OFF");
        expect_value(db, value);
        pooled_run(db, "UPDATE t SET value = value + 1; PRAGMA wal_checkpoint");
        expect_value(db, value + 1);
        ck_assert_int_ge(pooled_number(db, "SELECT resident_pages FROM bufpool_files"),
                         TABLE_PAGES);
        pooled_close(db);
        change_directly("UPDATE t SET value = value + 1");
    }
    pooled_close(idle);
}
END_TEST

START_TEST(deleted_database_shares_nothing_with_its_successor)
{
    shim_vfs *shim = start(false);
    sqlite3 *old = create("a.db", "", 2);
    request(shim, "a.db", 2);
    sqlite3_vfs *vfs = sqlite3_vfs_find("bufpool");
    ck_assert_int_eq(vfs->xDelete(vfs, scratch_path("a.db"), 0), SQLITE_OK);
    sqlite3 *fresh = create(_i ? "a.db" : "a.db?vfs=unix", "", 3);
    request(shim, "a.db", 3);
    ck_assert_int_eq(sqlite3_db_release_memory(old), SQLITE_OK);
    expect_value(old, 2);
    request(shim, "a.db", 3);
    pooled_close(fresh);
    pooled_close(old);
}
END_TEST

START_TEST(shrink_memory_shows_a_database_that_was_replaced_unseen)
{
    shim_vfs *shim = start(false);
    sqlite3 *db = create("a.db", "", 2);
    request(shim, "a.db", 2);
    overwrite(3);
    pooled_run(db, "PRAGMA shrink_memory");
    request(shim, "a.db", 3);
    pooled_close(db);
}
END_TEST

START_TEST(other_names_and_parameters_are_other_databases)
{
    shim_vfs *shim = start(false);
    sqlite3 *first = create("a.db", "", 2);
    sqlite3 *second = create("b.db", "", 3);
    char *name = sqlite3_mprintf("a.db?stored_as=%s", scratch_path("b.db"));
    request(shim, "a.db", 2);
    request(shim, "b.db", 3);
    request(shim, name, 3);
    sqlite3_free(name);
    pooled_close(second);
    pooled_close(first);
}
END_TEST

START_TEST(two_names_of_one_database_see_each_others_commits)
{
    start(false);
    sqlite3 *names[] = {create("a.db", "", 2), pooled_open("./a.db")};
    ck_assert_int_eq(pooled_number(names[0], "SELECT sum(pooled) FROM bufpool_files"), 2);
    for (int value = 3; value < 7; value++) {
        pooled_run(names[value % 2], "UPDATE t SET value = value + 1");
        expect_value(names[0], value);
        expect_value(names[1], value);
    }
    pooled_close(names[0]);
    pooled_close(names[1]);
}
END_TEST

START_TEST(commit_that_is_lost_at_the_unlock_leaves_no_page)
{
    shim_vfs *shim = start(false);
    sqlite3 *db = create("a.db", "", 2);
    pooled_run(db, "BEGIN; UPDATE t SET value = 3");
    shim->fails_to_unlock = true;
    ck_assert_int_eq(sqlite3_exec(db, "COMMIT", NULL, NULL, NULL), SQLITE_IOERR);
    shim->fails_to_unlock = false;
    overwrite(2);
    change_directly("UPDATE t SET value = 4");
    request(shim, "a.db", 4);
    pooled_close(db);
}
END_TEST

START_TEST(private_memory_databases_of_one_name_stay_apart)
{
    start(false);
    pooled_set("parent", "memdb");
    sqlite3 *db;
    ck_assert_int_eq(sqlite3_open("private", &db), SQLITE_OK);
    pooled_run(db, "CREATE TABLE t(value)");
    ck_assert_int_eq(pooled_number(db, "SELECT pooled FROM bufpool_files"), 0);
    pooled_close(db);
}
END_TEST

START_TEST(default_vfs_for_storage_alone_becomes_the_parent)
{
    shim_vfs *shim = shim_register("far", "unix", (shim_options){.is_remote = true});
    shim->base.xRandomness = NULL;
    shim->base.xSleep = NULL;
    ck_assert_int_eq(sqlite3_vfs_register(&shim->base, 1), SQLITE_OK);
    pooled_set("remote", "1");
    pooled_start("4M");
    sqlite3 *db = create("a.db", "", 2);
    request(shim, "a.db", 2);
    ck_assert_uint_le(request(shim, "a.db", 2), 4);
    ck_assert_int_ge(sqlite3_sleep(1), 1);
    pooled_close(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, without_the_setting_the_note_names_it);
    tcase_add_loop_test(tests, new_connections_share_pages_and_see_other_writers, 0, 2);
    tcase_add_test(tests, warm_transaction_asks_only_for_the_header_and_the_journal);
    tcase_add_loop_test(tests, no_page_outlives_the_last_close, 0, 2);
    tcase_add_test(tests, wal_pages_go_with_the_wal_index);
    tcase_add_test(tests, exclusive_wal_sees_what_was_written_between_its_sessions);
    tcase_add_loop_test(tests, deleted_database_shares_nothing_with_its_successor, 0, 2);
    tcase_add_test(tests, shrink_memory_shows_a_database_that_was_replaced_unseen);
    tcase_add_test(tests, other_names_and_parameters_are_other_databases);
    tcase_add_test(tests, two_names_of_one_database_see_each_others_commits);
    tcase_add_test(tests, commit_that_is_lost_at_the_unlock_leaves_no_page);
    tcase_add_test(tests, private_memory_databases_of_one_name_stay_apart);
    tcase_add_test(tests, default_vfs_for_storage_alone_becomes_the_parent);
}
