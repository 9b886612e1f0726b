#include "tests/support/pooled.h"
#include "vfs/base/runtime.h"

void pooled_start(const char *size)
{
    pooled_set("size", size);
    ck_assert_int_eq(sqlite3_bufpool_install(), SQLITE_OK);
}

void pooled_set(const char *name, const char *value)
{
    ck_assert_msg(sqlite3_bufpool_config(name, value) == SQLITE_OK, "%s", sqlite3_bufpool_errmsg());
}

bufpool_stats pooled_stats(void)
{
    bufpool_stats stats;
    bufpool_stats_read(runtime.pool, &stats);
    return stats;
}

sqlite3 *pooled_open(const char *name)
{
    sqlite3 *db;
    char *uri = sqlite3_mprintf("file:%s", scratch_path(name));
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI;
    ck_assert_int_eq(sqlite3_open_v2(uri, &db, flags, NULL), SQLITE_OK);
    sqlite3_free(uri);
    return db;
}

void pooled_close(sqlite3 *db)
{
    ck_assert_int_eq(sqlite3_close(db), SQLITE_OK);
}

void pooled_close_cold(sqlite3 *db)
{
    pooled_close(db);
    pooled_set("keep_pages", "0");
    pooled_set("keep_pages", "1");
}

void pooled_run(sqlite3 *db, const char *sql)
{
    if (sqlite3_exec(db, sql, NULL, NULL, NULL) != SQLITE_OK)
        ck_abort_msg("%s: %s", sql, sqlite3_errmsg(db));
}

int64_t pooled_number(sqlite3 *db, const char *sql)
{
    sqlite3_stmt *statement = NULL;
    if (sqlite3_prepare_v2(db, sql, -1, &statement, NULL) != SQLITE_OK ||
        sqlite3_step(statement) != SQLITE_ROW)
        ck_abort_msg("%s: %s", sql, sqlite3_errmsg(db));
    int64_t number = sqlite3_column_int64(statement, 0);
    sqlite3_finalize(statement);
    return number;
}

sqlite3_file *pooled_file(sqlite3 *db)
{
    sqlite3_file *file = NULL;
    ck_assert_int_eq(sqlite3_file_control(db, "main", SQLITE_FCNTL_FILE_POINTER, &file), SQLITE_OK);
    return file;
}

int pooled_byte(sqlite3 *db, sqlite3_int64 offset)
{
    unsigned char byte;
    int result = pooled_file(db)->pMethods->xRead(pooled_file(db), &byte, 1, offset);
    return result == SQLITE_OK ? byte : -result;
}

void pooled_create_scattered(const char *name, int rows)
{
    sqlite3 *db = pooled_open(name);
    char *sql = sqlite3_mprintf(
        "PRAGMA synchronous=OFF; BEGIN; CREATE TABLE t(id INTEGER PRIMARY KEY, body);"
        "CREATE INDEX t_body ON t(substr(body, 1, 8));"
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d)"
        " INSERT INTO t SELECT i * 48271 %% 1000003, printf('%%-800d', i) FROM n; COMMIT",
        rows);
    pooled_run(db, sql);
    sqlite3_free(sql);
    pooled_close_cold(db);
}
