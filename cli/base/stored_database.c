#include "cli/base/stored_database.h"

#include "bufpool/base/error.h"
#include "cli/base/command.h"
#include "vfs/sqlite3_bufpool.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#define BUSY_MILLISECONDS 30000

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

static char *uri_of(const char *path, uint64_t segment_size)
{
    sqlite3_str *uri = sqlite3_str_new(NULL);
    sqlite3_str_appendall(uri, path[0] == '/' ? "file://" : "file:./");
    for (; *path; path++) {
        if (strchr("%?#", *path))
            sqlite3_str_appendf(uri, "%%%02x", *path);
        else
            sqlite3_str_append(uri, path, 1);
    }
    if (segment_size)
        sqlite3_str_appendf(uri, "?segment_size=%llu", (unsigned long long)segment_size);
    return must_have(sqlite3_str_finish(uri));
}

static sqlite3 *open_database(const char *path, uint64_t segment_size, int flags, const char *label)
{
    static bool installed;
    if (!installed) {
        sqlite3_config(SQLITE_CONFIG_LOG, keep_cause, NULL);
        if (sqlite3_bufpool_install() != SQLITE_OK) {
            command_fail("%s", sqlite3_bufpool_errmsg());
            return NULL;
        }
        installed = true;
    }
    sqlite3 *db = NULL;
    char *uri = uri_of(path, segment_size);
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

/* Closing would checkpoint a WAL that was there before us, and delete it. */
static void preserve_wal(sqlite3 *db)
{
    sqlite3_vfs *vfs = sqlite3_vfs_find("bufpool");
    int exists = 0;
    vfs->xAccess(vfs, sqlite3_filename_wal(sqlite3_db_filename(db, "main")), SQLITE_ACCESS_EXISTS,
                 &exists);
    sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, exists, NULL);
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
    preserve_wal(db);
    if (sqlite3_exec(db, "BEGIN; PRAGMA schema_version", NULL, NULL, NULL) != SQLITE_OK) {
        command_fail("cannot read %s: %s", path, stored_database_error(db));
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
