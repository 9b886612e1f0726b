#include "cli/base/stored_database.h"

#include "bufpool/base/error.h"
#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "vfs/base/format.h"
#include "vfs/sqlite3_bufpool.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define BUSY_MILLISECONDS 30000
#define STEPS_BETWEEN_PROGRESS 100000

/* Offsets in the header. The count of pages is valid if the counter is repeated. */
#define PAGE_COUNT 28
#define PAGE_COUNT_VALID_FOR 92

/* A VFS can return only a code, so the layout gives its reasons to SQLite's log. */
static char logged_cause[ERROR_MESSAGE_SIZE];

static void keep_cause(void *context, int code, const char *message)
{
    static const char prefix[] = "bufpool: ";
    (void)context;
    if ((code & 0xff) != SQLITE_NOTICE && (code & 0xff) != SQLITE_WARNING && !logged_cause[0] &&
        strncmp(message, prefix, strlen(prefix)) == 0)
        snprintf(logged_cause, sizeof logged_cause, "%s", message + strlen(prefix));
}

const char *stored_database_error(sqlite3 *db)
{
    /* The log cuts long messages short, and the library has the whole of its last. That one may be
     * stale, which is why it must match the log's. */
    const char *whole = bufpool_error_message();
    bool matches = logged_cause[0] && strncmp(whole, logged_cause, strlen(logged_cause)) == 0;
    return matches ? whole : sqlite3_errmsg(db);
}

static char *uri_of(const char *path, const char *query)
{
    sqlite3_str *uri = sqlite3_str_new(NULL);
    sqlite3_str_appendall(uri, path[0] == '/' ? "file://" : "file:./");
    for (; *path; path++) {
        if (strchr("%?#", *path))
            sqlite3_str_appendf(uri, "%%%02x", *path);
        else
            sqlite3_str_append(uri, path, 1);
    }
    sqlite3_str_appendf(uri, "?%s", query);
    return must_have(sqlite3_str_finish(uri));
}

static bool install(void)
{
    static bool installed;
    if (!installed) {
        sqlite3_config(SQLITE_CONFIG_LOG, keep_cause, NULL);
        installed = sqlite3_bufpool_install() == SQLITE_OK;
    }
    if (!installed)
        command_fail("%s", sqlite3_bufpool_errmsg());
    return installed;
}

static sqlite3 *open_database(const char *path, uint64_t segment_size, int flags, const char *label)
{
    if (!install())
        return NULL;
    sqlite3 *db = NULL;
    char query[48] = "";
    if (segment_size)
        snprintf(query, sizeof query, "segment_size=%llu", (unsigned long long)segment_size);
    char *uri = uri_of(path, query);
    int code = sqlite3_open_v2(uri, &db, flags | SQLITE_OPEN_URI, "bufpool");
    sqlite3_free(uri);
    if (code != SQLITE_OK) {
        int number = db && !logged_cause[0] ? sqlite3_system_errno(db) : 0;
        command_fail("cannot open %s: %s", label,
                     number ? strerror(number) : stored_database_error(db));
        sqlite3_close(db);
        return NULL;
    }
    sqlite3_busy_timeout(db, BUSY_MILLISECONDS);
    return db;
}

static bool has_wal(sqlite3 *db)
{
    sqlite3_vfs *vfs;
    int exists = 0;
    if (sqlite3_file_control(db, "main", SQLITE_FCNTL_VFS_POINTER, &vfs) == SQLITE_OK)
        vfs->xAccess(vfs, sqlite3_filename_wal(sqlite3_db_filename(db, "main")),
                     SQLITE_ACCESS_EXISTS, &exists);
    return exists;
}

/* SQLite calls such a file malformed, or if only part of a page is missing, reads zeros. */
static const char *shortfall(sqlite3 *db)
{
    static char message[128];
    unsigned char header[DATABASE_HEADER_SIZE];
    sqlite3_file *file = NULL;
    sqlite3_int64 size;
    sqlite3_file_control(db, "main", SQLITE_FCNTL_FILE_POINTER, &file);
    if (!file || !file->pMethods || has_wal(db) ||
        file->pMethods->xRead(file, header, sizeof header, 0) != SQLITE_OK ||
        file->pMethods->xFileSize(file, &size) != SQLITE_OK ||
        read_u32(header + HEADER_CHANGE_COUNTER) != read_u32(header + PAGE_COUNT_VALID_FOR))
        return NULL;
    long long promised = (long long)read_u32(header + PAGE_COUNT) * header_page_size(header);
    snprintf(message, sizeof message,
             "it is cut short: it has %lld bytes, and its header says %lld", size, promised);
    return size < promised ? message : NULL;
}

static int compare_bytes(void *context, int left_size, const void *left, int right_size,
                         const void *right)
{
    (void)context;
    int order = memcmp(left, right, (size_t)(left_size < right_size ? left_size : right_size));
    return order ? order : left_size - right_size;
}

/* A stand-in lets the tables be opened, though their order cannot be checked with it. */
static void supply_collation(void *missing, sqlite3 *db, int encoding, const char *name)
{
    *(bool *)missing = true;
    sqlite3_create_collation(db, name, encoding, NULL, compare_bytes);
}

static int show_progress(void *unused)
{
    static uint64_t calls;
    (void)unused;
    progress_show("checking", ++calls, 0);
    return 0;
}

int stored_database_prepare_check(sqlite3 *db, const char *check, sqlite3_stmt **statement,
                                  bool *is_partial)
{
    char *sql = text_format("PRAGMA %s", check);
    *is_partial = false;
    sqlite3_progress_handler(db, STEPS_BETWEEN_PROGRESS, show_progress, NULL);
    sqlite3_collation_needed(db, is_partial, supply_collation);
    int code = sqlite3_prepare_v2(db, sql, -1, statement, NULL);
    *is_partial |= code == SQLITE_ERROR;
    if (*is_partial) {
        sqlite3_finalize(*statement);
        sqlite3_exec(db, "PRAGMA ignore_check_constraints = ON", NULL, NULL, NULL);
        code = sqlite3_prepare_v2(db, "PRAGMA quick_check", -1, statement, NULL);
    }
    sqlite3_collation_needed(db, NULL, NULL);
    free(sql);
    return code;
}

/* Faults of the B-trees come first, under a heading. A row that breaks a constraint, or a page that
 * nothing uses, does not hinder reading. Nor does a check that needs the application's code. */
static const char *first_fault(sqlite3 *db)
{
    static const char heading[] = "*** in database main ***\n";
    static char message[256];
    sqlite3_stmt *statement = NULL;
    bool is_partial;
    int code = stored_database_prepare_check(db, "quick_check(1)", &statement, &is_partial);
    if (code == SQLITE_OK)
        code = sqlite3_step(statement);
    const char *row = code == SQLITE_ROW ? (const char *)sqlite3_column_text(statement, 0) : NULL;
    const char *fault = NULL;
    if (row && strncmp(row, heading, strlen(heading)) == 0)
        fault = row + strlen(heading);
    else if (code == SQLITE_CORRUPT || code == SQLITE_IOERR)
        fault = stored_database_error(db);
    if (fault)
        snprintf(message, sizeof message, "it is damaged: %.*s", (int)strcspn(fault, "\n"), fault);
    sqlite3_finalize(statement);
    progress_clear();
    return fault && !strstr(message, "never used") ? message : NULL;
}

const char *stored_database_damage(sqlite3 *db, bool is_thorough)
{
    int code = sqlite3_errcode(db);
    if (code == SQLITE_OK)
        code = sqlite3_exec(db, "SELECT count(*) FROM sqlite_master", NULL, NULL, NULL);
    static char error[ERROR_MESSAGE_SIZE];
    snprintf(error, sizeof error, "%s", stored_database_error(db));
    const char *cut = code == SQLITE_OK || code == SQLITE_CORRUPT ? shortfall(db) : NULL;
    if (cut && !logged_cause[0])
        return cut;
    if (code != SQLITE_OK)
        return error;
    return is_thorough ? first_fault(db) : NULL;
}

/* SQLite would open the WAL for writing, and make it if its owner has just deleted it. */
static int open_for_reading(const char *path, int flags, int mode)
{
    (void)mode;
    return open(path, flags & ~(O_ACCMODE | O_CREAT));
}

sqlite3 *stored_database_peek(const char *path, bool has_wal)
{
    struct stat status;
    if (stat(path, &status) == 0 && S_ISDIR(status.st_mode) && !install())
        exit(EXIT_FAILURE);
    sqlite3_vfs *unlocked = sqlite3_vfs_find("unix-none");
    if (has_wal)
        unlocked->xSetSystemCall(unlocked, "open", (sqlite3_syscall_ptr)open_for_reading);
    sqlite3 *db;
    char *uri = uri_of(path, has_wal ? "vfs=unix-none" : "immutable=1");
    int code = sqlite3_open_v2(uri, &db, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI, NULL);
    sqlite3_free(uri);
    if (code == SQLITE_OK && has_wal) {
        sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
        /* In this mode the wal-index is in memory, and not a file. */
        sqlite3_exec(db, "PRAGMA locking_mode = EXCLUSIVE", NULL, NULL, NULL);
    }
    return must_have(db);
}

sqlite3 *stored_database_read(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0) {
        command_fail("cannot open %s: %s", path, strerror(errno));
        return NULL;
    }
    if (!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode)) {
        command_fail("cannot open %s: it is neither a file nor a folder", path);
        return NULL;
    }
    sqlite3 *db = open_database(path, 0, SQLITE_OPEN_READWRITE, path);
    if (!db)
        return NULL;
    /* Closing would checkpoint a WAL that was there before us, and delete it. */
    sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, has_wal(db), NULL);
    sqlite3_exec(db, "BEGIN", NULL, NULL, NULL);
    const char *damage = stored_database_damage(db, false);
    if (damage) {
        command_fail("cannot read %s: %s", path, damage);
        sqlite3_close(db);
        return NULL;
    }
    return db;
}

sqlite3 *stored_database_create(const char *path, uint64_t segment_size, const char *label)
{
    return open_database(path, segment_size, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, label);
}

int64_t stored_database_number(sqlite3 *db, const char *sql)
{
    sqlite3_stmt *statement = NULL;
    int64_t number = -1;
    if (sqlite3_prepare_v2(db, sql, -1, &statement, NULL) == SQLITE_OK &&
        sqlite3_step(statement) == SQLITE_ROW)
        number = sqlite3_column_int64(statement, 0);
    sqlite3_finalize(statement);
    return number;
}
