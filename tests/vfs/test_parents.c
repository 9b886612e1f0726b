/* Rules C13, C14 and W2: parents that are more than a store of bytes. */
#include "tests/support/pooled.h"
#include "tests/support/shim_vfs.h"

#include <string.h>
#include <unistd.h>

#define PAGE 4096
#define SCAN "SELECT sum(length(body)) FROM t"
#define ROWS 400

static shim_vfs *start_over(const char *name, shim_options options)
{
    shim_vfs *shim = shim_register(name, "unix", options);
    sqlite3_vfs_register(&shim->base, 1);
    return shim;
}

static int try_scan(sqlite3 *db)
{
    return sqlite3_exec(db, SCAN, NULL, NULL, NULL);
}

static bool note_has(sqlite3 *db, const char *part)
{
    char *sql = sqlite3_mprintf(
        "SELECT count(*) FROM bufpool_files WHERE NOT pooled AND instr(note, %Q)", part);
    bool found = pooled_number(db, sql);
    sqlite3_free(sql);
    return found;
}

static sqlite3 *open_with_uri(void)
{
    return pooled_open("a.db?" SHIM_UNLOCK_WORD "=1");
}

static sqlite3 *open_with_pragma(void)
{
    sqlite3 *db = pooled_open("a.db");
    pooled_run(db, "PRAGMA " SHIM_UNLOCK_WORD " = 1");
    ck_assert(note_has(db, "pragma or file control"));
    return db;
}

static sqlite3 *open_with_file_control(void)
{
    sqlite3 *db = pooled_open("a.db");
    ck_assert_int_eq(sqlite3_file_control(db, "main", SHIM_UNLOCK_CONTROL, NULL), SQLITE_OK);
    return db;
}

START_TEST(pages_that_one_connection_unlocked_are_not_served_to_another)
{
    sqlite3 *(*const ways[])(void) = {open_with_uri, open_with_pragma, open_with_file_control};
    shim_vfs *shim = start_over("shim", (shim_options){0});
    pooled_start("4M");
    pooled_create_scattered("a.db", ROWS);
    shim->options.locks_pages = true;
    sqlite3 *unlocked = ways[_i]();
    ck_assert_int_eq(try_scan(unlocked), SQLITE_OK);
    sqlite3 *locked = pooled_open("a.db");
    ck_assert_int_eq(try_scan(locked), SQLITE_AUTH);
    pooled_close(locked);
    pooled_close(unlocked);
}
END_TEST

START_TEST(handles_on_other_parents_share_no_pages)
{
    pooled_start("4M");
    pooled_create_scattered("a.db", ROWS);
    sqlite3 *plain = pooled_open("a.db");
    ck_assert_int_eq(try_scan(plain), SQLITE_OK);
    shim_register("shim", "unix", (shim_options){.locks_pages = true});
    pooled_set("parent", "shim");
    sqlite3 *locked = pooled_open("a.db");
    ck_assert_int_eq(try_scan(locked), SQLITE_AUTH);
    pooled_close(locked);
    pooled_close(plain);
}
END_TEST

START_TEST(connection_that_steps_aside_in_a_transaction_stays_coherent)
{
    start_over("shim", (shim_options){0});
    pooled_start("4M");
    pooled_create_scattered("a.db", ROWS);
    sqlite3 *db = pooled_open("a.db"), *other = pooled_open("a.db");
    pooled_run(db, _i ? "PRAGMA journal_mode = WAL" : "PRAGMA journal_mode = DELETE");
    pooled_run(other, SCAN);
    pooled_run(db, "PRAGMA cache_size = 5; BEGIN; UPDATE t SET body = body || 'a'");
    ck_assert(!note_has(db, ""));
    pooled_run(db, "PRAGMA " SHIM_UNLOCK_WORD "; UPDATE t SET body = body || 'b'; COMMIT");
    ck_assert_int_eq(pooled_number(other, SCAN), ROWS * 802);
    pooled_run(db, "UPDATE t SET body = body || 'c'; PRAGMA wal_checkpoint");
    ck_assert_int_eq(pooled_number(other, SCAN), ROWS * 803);
    pooled_close(other);
    pooled_close(db);
}
END_TEST

START_TEST(connection_that_steps_aside_in_exclusive_mode_hides_no_commit)
{
    start_over("shim", (shim_options){0});
    pooled_start("4M");
    pooled_create_scattered("a.db", ROWS);
    sqlite3 *db = pooled_open("a.db"), *other = pooled_open("a.db");
    pooled_run(other, SCAN);
    pooled_run(db, "PRAGMA locking_mode = EXCLUSIVE; UPDATE t SET body = replace(body, ' ', 'a');"
                   "PRAGMA " SHIM_UNLOCK_WORD "; UPDATE t SET body = upper(body);"
                   "PRAGMA locking_mode = NORMAL;" SCAN);
    ck_assert_int_eq(pooled_number(other, "SELECT count(*) FROM t WHERE instr(body, 'A')"), ROWS);
    pooled_close(other);
    pooled_close(db);
}
END_TEST

/* As the RBU extension does. */
START_TEST(wal_that_a_shim_above_has_renamed_is_not_the_live_one)
{
    bool is_segmented = _i;
    if (!is_segmented)
        start_over("shim", (shim_options){0});
    pooled_start("4M");
    sqlite3 *db = pooled_open(is_segmented ? "a.db?segment_size=1M" : "a.db");
    char *wal = (char *)sqlite3_filename_wal(sqlite3_db_filename(db, "main"));
    wal[strlen(wal) - 3] = 'o';
    int result = sqlite3_exec(db, "PRAGMA journal_mode = WAL; CREATE TABLE t(a)", NULL, NULL, NULL);
    ck_assert_int_eq(result, is_segmented ? SQLITE_CANTOPEN : SQLITE_OK);
    ck_assert_int_eq(access(scratch_path("a.db-oal"), F_OK) == 0, !is_segmented);
    pooled_close(db);
}
END_TEST

/* A checkpoint's copy has not passed the parent's checks for a query. */
START_TEST(page_that_a_checkpoint_wrote_is_read_back_through_the_parent)
{
    shim_vfs *shim = start_over("shim", (shim_options){0});
    pooled_start("4M");
    pooled_create_scattered("a.db", ROWS);
    sqlite3 *db = pooled_open("a.db"), *direct = pooled_open("a.db?vfs=unix");
    pooled_run(db, "PRAGMA journal_mode = WAL; PRAGMA user_version = 1;" SCAN);
    pooled_run(direct, "UPDATE t SET body = replace(body, '   ', '...') WHERE id = 48271");
    pooled_run(db, "PRAGMA wal_checkpoint");
    shim->options.locks_pages = true;
    ck_assert_int_eq(try_scan(db), SQLITE_AUTH);
    pooled_close(direct);
    pooled_close(db);
}
END_TEST

START_TEST(parent_finds_its_own_file_from_the_name_of_a_log)
{
    shim_vfs *shim = start_over("shim", (shim_options){.finds_database = true});
    pooled_start("4M");
    pooled_create_scattered("a.db", ROWS);
    sqlite3 *db = pooled_open("a.db?with=parameter");
    pooled_run(db, "PRAGMA journal_mode = WAL; DELETE FROM t");
    ck_assert(!note_has(db, ""));
    pooled_close(db);
    ck_assert_uint_ge(shim->databases_found, 3);
}
END_TEST

START_TEST(cipher_that_must_be_on_top_is_left_there)
{
    start_over("multipleciphers-unix", (shim_options){0});
    pooled_start("4M");
    pooled_create_scattered("a.db", ROWS);
    sqlite3 *db = pooled_open("a.db");
    pooled_run(db, "PRAGMA journal_mode = WAL; DELETE FROM t");
    ck_assert(shim_owns(pooled_file(db)));
    ck_assert(note_has(db, "top one"));
    /* The open database's next journal would go to the new parent. */
    ck_assert_int_eq(sqlite3_bufpool_config("parent", "unix"), SQLITE_ERROR);
    pooled_close(db);
}
END_TEST

START_TEST(cipher_that_is_named_too_late_is_refused)
{
    pooled_start("4M");
    shim_register("multipleciphers-unix", "unix", (shim_options){0});
    ck_assert_int_eq(sqlite3_bufpool_config("parent", "multipleciphers-unix"), SQLITE_ERROR);
    ck_assert_ptr_nonnull(strstr(sqlite3_bufpool_errmsg(), "must be the top one"));
}
END_TEST

static size_t longest_write;

static ssize_t measure_write(int descriptor, const void *data, size_t length, off_t offset)
{
    longest_write = length > longest_write ? length : longest_write;
    return pwrite(descriptor, data, length, offset);
}

static ssize_t read_with_dots(int descriptor, void *data, size_t length, off_t offset)
{
    ssize_t got = pread(descriptor, data, length, offset);
    for (char *at = data; got > 0 && (at = memmem(data, (size_t)got, "48    ", 6));)
        at[5] = '.';
    return got;
}

static void replace_call(const char *name, const char *wide_name, sqlite3_syscall_ptr call)
{
    sqlite3_vfs *vfs = sqlite3_vfs_find("unix");
    vfs->xSetSystemCall(vfs, name, call);
    vfs->xSetSystemCall(vfs, wide_name, call);
}

START_TEST(replaced_write_sees_one_page_at_a_time)
{
    static const char *const modes[] = {"PRAGMA journal_mode = DELETE", "PRAGMA journal_mode = WAL",
                                        "PRAGMA locking_mode = EXCLUSIVE"};
    pooled_start("4M");
    pooled_create_scattered("a.db", ROWS);
    sqlite3 *db = pooled_open("a.db");
    pooled_run(db, modes[_i]);
    pooled_run(db, "UPDATE t SET body = body || 'a'");
    replace_call("pwrite", "pwrite64", (sqlite3_syscall_ptr)measure_write);
    pooled_run(db, "UPDATE t SET body = body || 'b'");
    pooled_close(db);
    ck_assert_uint_eq(longest_write, PAGE);
}
END_TEST

START_TEST(what_a_replaced_read_gave_is_not_served_afterwards)
{
    const char *dotted = "SELECT count(*) FROM t NOT INDEXED WHERE instr(body, '.')";
    pooled_start("4M");
    pooled_create_scattered("a.db", ROWS);
    sqlite3 *db = pooled_open("a.db");
    replace_call("pread", "pread64", (sqlite3_syscall_ptr)read_with_dots);
    ck_assert_int_gt(pooled_number(db, dotted), 0);
    replace_call("pread", "pread64", NULL);
    sqlite3_db_release_memory(db);
    ck_assert_int_eq(pooled_number(db, dotted), 0);
    pooled_close(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, pages_that_one_connection_unlocked_are_not_served_to_another, 0, 3);
    tcase_add_test(tests, handles_on_other_parents_share_no_pages);
    tcase_add_loop_test(tests, connection_that_steps_aside_in_a_transaction_stays_coherent, 0, 2);
    tcase_add_test(tests, connection_that_steps_aside_in_exclusive_mode_hides_no_commit);
    tcase_add_loop_test(tests, wal_that_a_shim_above_has_renamed_is_not_the_live_one, 0, 2);
    tcase_add_test(tests, page_that_a_checkpoint_wrote_is_read_back_through_the_parent);
    tcase_add_test(tests, parent_finds_its_own_file_from_the_name_of_a_log);
    tcase_add_test(tests, cipher_that_must_be_on_top_is_left_there);
    tcase_add_test(tests, cipher_that_is_named_too_late_is_refused);
    tcase_add_loop_test(tests, replaced_write_sees_one_page_at_a_time, 0, 3);
    tcase_add_test(tests, what_a_replaced_read_gave_is_not_served_afterwards);
}
