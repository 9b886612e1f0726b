/* The segmented layout: its records, its sqlite3_file against a model, and its use through SQL. */
#include "bufpool/store/manifest.h"
#include "bufpool/store/state_record.h"
#include "tests/support/suite.h"
#include "vfs/sqlite3_bufpool.h"
#define SQLITE_CORE /* call SQLite directly, as a program does */
#include "vfs/segmented/segmented.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define SEGMENT 65536
#define CREATE (SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE)
#define FILL                                                                                       \
    "CREATE TABLE t (x); WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 100) "         \
    "INSERT INTO t SELECT randomblob(3000) FROM n"
#define NOBODY 65534

static char logged[1024];

static void keep_log(void *context, int code, const char *message)
{
    (void)context, (void)code;
    size_t used = strlen(logged);
    snprintf(logged + used, sizeof logged - used, "%s\n", message);
}

static void install(void)
{
    ck_assert_int_eq(sqlite3_config(SQLITE_CONFIG_LOG, keep_log, NULL), SQLITE_OK);
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_OK);
}

static void assert_logged(const char *text)
{
    ck_assert_msg(strstr(logged, text), "the log lacks '%s': %s", text, logged);
    logged[0] = '\0';
}

static int try_open(const char *name, int flags, sqlite3 **db)
{
    char *uri = sqlite3_mprintf("file:%s", scratch_path(name));
    int code = sqlite3_open_v2(uri, db, flags | SQLITE_OPEN_URI, NULL);
    sqlite3_free(uri);
    return code;
}

static void assert_refused(const char *name, int flags, int code, const char *cause)
{
    sqlite3 *db;
    ck_assert_int_eq(try_open(name, flags, &db), code);
    sqlite3_close(db);
    assert_logged(cause);
}

static void execute(sqlite3 *db, const char *sql)
{
    ck_assert_msg(sqlite3_exec(db, sql, NULL, NULL, NULL) == SQLITE_OK, "%s", sqlite3_errmsg(db));
}

static sqlite3 *connect(const char *name, const char *sql)
{
    sqlite3 *db;
    ck_assert_msg(try_open(name, CREATE, &db) == SQLITE_OK, "%s", logged);
    execute(db, sql);
    return db;
}

static int number(sqlite3 *db, const char *sql)
{
    sqlite3_stmt *statement;
    ck_assert_int_eq(sqlite3_prepare_v2(db, sql, -1, &statement, NULL), SQLITE_OK);
    ck_assert_int_eq(sqlite3_step(statement), SQLITE_ROW);
    int value = sqlite3_column_int(statement, 0);
    sqlite3_finalize(statement);
    return value;
}

static struct stat status_of(const char *name)
{
    struct stat status;
    ck_assert_msg(stat(scratch_path(name), &status) == 0, "%s is missing", name);
    return status;
}

static bool exists(const char *name)
{
    return access(scratch_path(name), F_OK) == 0;
}

static const char *file_name;

static sqlite3_file *open_file(void)
{
    sqlite3_vfs *parent = sqlite3_vfs_find("unix");
    if (!file_name)
        file_name = sqlite3_create_filename(scratch_path("db"), "", "", 1,
                                            (const char *[]){"segment_size", "64K"});
    sqlite3_file *file = malloc((size_t)segmented_file_size(parent));
    ck_assert_int_eq(segmented_open(parent, file_name, file, SQLITE_OPEN_MAIN_DB | CREATE, NULL),
                     0);
    return file;
}

static void close_file(sqlite3_file *file)
{
    ck_assert_int_eq(file->pMethods->xClose(file), SQLITE_OK);
    free(file);
}

START_TEST(any_changed_bit_of_the_manifest_or_state_is_noticed)
{
    char text[MANIFEST_MOST_BYTES];
    uint64_t size = 0;
    size_t length = manifest_encode(64 << 20, text);
    assert_ok(manifest_decode(text, length, "db", &size));
    ck_assert_uint_eq(size, 64 << 20);
    for (size_t bit = 0; bit < length * 8; bit++) {
        ((uint8_t *)text)[bit / 8] ^= 1 << bit % 8;
        assert_quietly(manifest_decode(text, length, "db", &size) != BUFPOOL_OK);
        ((uint8_t *)text)[bit / 8] ^= 1 << bit % 8;
        assert_quietly(manifest_decode(text, bit / 8, "db", &size) != BUFPOOL_OK);
    }

    uint8_t bytes[STATE_BYTES];
    segment_state state = {.generation = 3, .least_length = 8192};
    state_encode(&state, bytes);
    ck_assert(state_decode(bytes, &state));
    for (size_t bit = 0; bit < (size_t)304 * 8; bit++) {
        bytes[bit / 8] ^= 1 << bit % 8;
        assert_quietly(!state_decode(bytes, &state));
        bytes[bit / 8] ^= 1 << bit % 8;
    }
}
END_TEST

enum { MODEL_BYTES = 6 * SEGMENT, LONGEST_CALL = 2 * SEGMENT + 512 };
static char model[MODEL_BYTES + LONGEST_CALL];
static int model_length;

static void change_at_random(sqlite3_file *file, int offset, int amount, uint64_t *seed)
{
    if (random_below(seed, 3) == 0) {
        assert_quietly(file->pMethods->xTruncate(file, offset) == SQLITE_OK);
        memset(model + offset, 0, sizeof model - (size_t)offset);
        model_length = offset;
    } else {
        memset(model + offset, 1 + (int)random_below(seed, 255), (size_t)amount);
        assert_quietly(file->pMethods->xWrite(file, model + offset, amount, offset) == SQLITE_OK);
        model_length = offset + amount > model_length ? offset + amount : model_length;
    }
    if (random_below(seed, 16) == 0)
        assert_quietly(file->pMethods->xSync(file, SQLITE_SYNC_NORMAL) == SQLITE_OK);
}

/* Often at a segment's very edge. */
static int random_position(uint64_t *seed, int limit)
{
    int position = (int)random_below(seed, (uint64_t)limit);
    return random_below(seed, 2) ? position : position / SEGMENT * SEGMENT;
}

START_TEST(handles_that_take_turns_see_one_file)
{
    install();
    sqlite3_file *files[] = {open_file(), open_file(), open_file()};
    uint64_t seed = 7;
    for (int step = 0; step < 1500; step++) {
        sqlite3_file *file = files[random_below(&seed, 3)];
        int offset = random_position(&seed, MODEL_BYTES);
        int amount = random_position(&seed, LONGEST_CALL);
        amount = amount ? amount : 512;
        static char bytes[LONGEST_CALL];
        sqlite3_int64 size;
        assert_quietly(file->pMethods->xLock(file, SQLITE_LOCK_SHARED) == SQLITE_OK);
        switch (random_below(&seed, 3)) {
        case 0:
            change_at_random(file, offset, amount, &seed);
            break;
        case 1:
            assert_quietly(file->pMethods->xFileSize(file, &size) == 0 && size == model_length);
            break;
        default:
            assert_quietly(file->pMethods->xRead(file, bytes, amount, offset) ==
                           (offset + amount > model_length ? SQLITE_IOERR_SHORT_READ : SQLITE_OK));
            assert_quietly(memcmp(bytes, model + offset, (size_t)amount) == 0);
        }
        assert_quietly(file->pMethods->xUnlock(file, SQLITE_LOCK_NONE) == SQLITE_OK);
    }
    for (int i = 0; i < 3; i++)
        close_file(files[i]);
}
END_TEST

START_TEST(growing_past_the_last_segment_is_a_full_disk)
{
    install();
    sqlite3_file *file = open_file();
    sqlite3_int64 limit = (sqlite3_int64)SEGMENT * 65536;
    ck_assert_int_eq(file->pMethods->xWrite(file, "ab", 2, limit - 1), SQLITE_FULL);
    assert_logged("65536 segments");
    ck_assert(!exists("db/0"));
    if (getenv("BUFPOOL_TEST_LONG")) {
        sqlite3_int64 size;
        ck_assert_int_eq(file->pMethods->xWrite(file, "a", 1, limit - 1), SQLITE_OK);
        close_file(file);
        file = open_file();
        ck_assert(file->pMethods->xFileSize(file, &size) == SQLITE_OK && size == limit);
    }
    close_file(file);
}
END_TEST

START_TEST(segment_cut_while_open_is_an_error_and_not_zeros)
{
    install();
    sqlite3_close(connect("db?segment_size=64K", FILL));
    sqlite3 *db = connect("db", "");
    ck_assert_int_eq(truncate(scratch_path(_i ? "db/2" : "db/6"), 4096), 0);
    ck_assert_int_ne(sqlite3_exec(db, "SELECT max(x) FROM t", NULL, NULL, NULL), SQLITE_OK);
    assert_logged(_i ? "db/2 is too short" : "db/6 is too short");
    sqlite3_close(db);
}
END_TEST

static const char *const unsynced_fills[] = {
    "PRAGMA synchronous = OFF;" FILL, "PRAGMA synchronous = OFF; PRAGMA journal_mode = WAL;" FILL,
    "PRAGMA synchronous = OFF; PRAGMA journal_mode = OFF;"
    "PRAGMA locking_mode = EXCLUSIVE;" FILL};

START_TEST(missing_last_segment_is_noticed_with_syncing_off)
{
    install();
    sqlite3_close(connect("db?segment_size=64K", unsynced_fills[_i]));
    ck_assert_int_eq(unlink(scratch_path("db/6")), 0);
    assert_refused("db", CREATE, SQLITE_CORRUPT, "db/6 is missing");
}
END_TEST

START_TEST(bad_or_conflicting_segment_size_is_refused)
{
    install();
    assert_refused("db?segment_size=4K", CREATE, SQLITE_CANTOPEN, "multiple of 64K");
    assert_refused("db?segment_size=", CREATE, SQLITE_CANTOPEN, "invalid segment size");
    assert_refused("db?segment_size=2T", CREATE, SQLITE_CANTOPEN, "up to 1T");
    assert_refused("db?segment_size=1M", SQLITE_OPEN_READWRITE, SQLITE_CANTOPEN, "No such file");
    ck_assert(!exists("db"));
    sqlite3_close(connect("db?segment_size=1M", FILL));
    sqlite3_close(connect("db?segment_size=1024K", "SELECT * FROM t"));
    assert_refused("db?segment_size=2M", CREATE, SQLITE_CANTOPEN, "conflicts");
    sqlite3_close(connect("plain", FILL));
    assert_refused("plain?segment_size=1M", CREATE, SQLITE_CANTOPEN, "bufpool convert");
}
END_TEST

START_TEST(only_an_empty_folder_becomes_a_database)
{
    install();
    ck_assert_int_eq(mkdir(scratch_path("db"), 0700), 0);
    assert_refused("db", CREATE, SQLITE_CANTOPEN, "no manifest");
    close(creat(scratch_path("db/state"), 0600));
    assert_refused("db?segment_size=1M", CREATE, SQLITE_CANTOPEN, "not empty");
    ck_assert(!exists("db/manifest") && status_of("db/state").st_size == 0);
    unlink(scratch_path("db/state"));
    sqlite3_close(connect("db?segment_size=1M", FILL));
}
END_TEST

START_TEST(link_and_trailing_slash_reach_the_same_wal)
{
    install();
    sqlite3 *db = connect("db/?segment_size=64K", "PRAGMA journal_mode = WAL;" FILL);
    ck_assert_int_eq(symlink("db", scratch_path("link")), 0);
    sqlite3_close(connect("link/", "INSERT INTO t VALUES (1)"));
    ck_assert_int_eq(number(db, "SELECT count(*) FROM t"), 101);
    ck_assert(exists("db/state-dbwal") && !exists("db-wal") && !exists("link-wal"));
    sqlite3_close(db);
    ck_assert(!exists("db/state-dbwal") && !exists("db/state-shm"));
}
END_TEST

START_TEST(file_controls_act_as_on_a_plain_file)
{
    install();
    sqlite3 *db = connect("db?segment_size=64K", "PRAGMA mmap_size = 1000000");
    ck_assert_int_eq(sqlite3_file_control(db, NULL, SQLITE_FCNTL_CHUNK_SIZE, &(int){1 << 20}), 0);
    execute(db, FILL);
    ck_assert_int_eq(status_of("db/state").st_size, STATE_BYTES);

    ck_assert_int_eq(rename(scratch_path("db"), scratch_path("moved")), 0);
    sqlite3_exec(db, "DELETE FROM t", NULL, NULL, NULL);
    ck_assert_int_eq(sqlite3_extended_errcode(db), SQLITE_READONLY_DBMOVED);
    sqlite3_close(db);

    db = connect("moved", "PRAGMA journal_mode = WAL; DELETE FROM t");
    ck_assert_int_eq(sqlite3_file_control(db, NULL, SQLITE_FCNTL_PERSIST_WAL, &(int){1}), 0);
    sqlite3_close(db);
    ck_assert(exists("moved/state-dbwal"));
}
END_TEST

START_TEST(new_files_take_the_permissions_of_the_state_file)
{
    install();
    sqlite3_close(connect("db?segment_size=64K", ""));
    ck_assert_int_eq(chmod(scratch_path("db/state"), 0660), 0);
    umask(0077);
    sqlite3 *db = connect("db", "PRAGMA journal_mode = PERSIST;" FILL);
    ck_assert_int_eq(status_of("db/3").st_mode & 0777, 0660);
    ck_assert_int_eq(status_of("db/state-dbjournal").st_mode & 0777, 0660);
    execute(db, "PRAGMA journal_mode = WAL; DELETE FROM t");
    ck_assert_int_eq(status_of("db/state-dbwal").st_mode & 0777, 0660);
    ck_assert_int_eq(status_of("db/state-shm").st_mode & 0777, 0660);
    sqlite3_close(db);
}
END_TEST

START_TEST(database_that_may_not_be_written_opens_for_reading)
{
    install();
    sqlite3_close(connect("db?segment_size=64K", FILL));
    ck_assert_int_eq(chmod(scratch_path("db/state"), 0444), 0);
    ck_assert_int_eq(chmod(scratch_path("db"), 0555), 0);
    ck_assert(chmod(scratch_path("."), 0755) == 0 && chmod(scratch_path(".."), 0755) == 0);
    bool is_root = geteuid() == 0;
    ck_assert(!is_root || seteuid(NOBODY) == 0);
    sqlite3 *db = connect(_i ? "db?mode=ro&segment_size=64K" : "db?segment_size=64K", "");
    ck_assert_int_eq(number(db, "SELECT sum(length(x)) FROM t"), 300000);
    ck_assert_int_eq(sqlite3_exec(db, "DELETE FROM t", NULL, NULL, NULL), SQLITE_READONLY);
    sqlite3_close(db);
    ck_assert(!is_root || seteuid(0) == 0);
    ck_assert_int_eq(chmod(scratch_path("db"), 0755), 0);
}
END_TEST

static int create_and_insert(const char *uri, int gate)
{
    sqlite3 *db;
    char byte;
    if (read(gate, &byte, 1) != 0 ||
        sqlite3_open_v2(uri, &db, CREATE | SQLITE_OPEN_URI, NULL) != SQLITE_OK)
        return 1;
    sqlite3_busy_timeout(db, 60000);
    return sqlite3_exec(db,
                        "BEGIN IMMEDIATE; CREATE TABLE IF NOT EXISTS t (x);"
                        "INSERT INTO t VALUES (zeroblob(70000)); COMMIT",
                        NULL, NULL, NULL);
}

START_TEST(processes_that_create_at_once_share_one_database)
{
    enum { PROCESSES = 4 };
    install();
    const char *uri = sqlite3_mprintf("file:%s?segment_size=64K", scratch_path("db"));
    int gate[2];
    ck_assert_int_eq(pipe(gate), 0);
    for (int i = 0; i < PROCESSES; i++)
        if (fork() == 0) {
            close(gate[1]);
            _exit(create_and_insert(uri, gate[0]));
        }
    close(gate[1]);
    for (int i = 0, status; i < PROCESSES; i++)
        ck_assert(wait(&status) > 0 && status == 0);
    sqlite3_free((char *)uri);
    sqlite3 *db = connect("db", "");
    ck_assert_int_eq(number(db, "SELECT count(*) FROM t"), PROCESSES);
    ck_assert(number(db, "SELECT integrity_check = 'ok' FROM pragma_integrity_check"));
    sqlite3_close(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, any_changed_bit_of_the_manifest_or_state_is_noticed);
    tcase_add_test(tests, handles_that_take_turns_see_one_file);
    tcase_add_test(tests, growing_past_the_last_segment_is_a_full_disk);
    tcase_add_loop_test(tests, segment_cut_while_open_is_an_error_and_not_zeros, 0, 2);
    tcase_add_loop_test(tests, missing_last_segment_is_noticed_with_syncing_off, 0, 3);
    tcase_add_test(tests, bad_or_conflicting_segment_size_is_refused);
    tcase_add_test(tests, only_an_empty_folder_becomes_a_database);
    tcase_add_test(tests, link_and_trailing_slash_reach_the_same_wal);
    tcase_add_test(tests, file_controls_act_as_on_a_plain_file);
    tcase_add_test(tests, new_files_take_the_permissions_of_the_state_file);
    tcase_add_loop_test(tests, database_that_may_not_be_written_opens_for_reading, 0, 2);
    tcase_add_loop_test(tests, processes_that_create_at_once_share_one_database, 0, 10);
}
