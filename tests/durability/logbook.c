#include "tests/durability/logbook.h"

#include "tests/support/suite.h"
#include "vfs/sqlite3_bufpool.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define ROWS 32
#define LARGEST_BODY 20000
#define SEGMENT_SIZE 65536
#define MOST_SEGMENTS 16

enum { KEEP, REPLACE, DELETE };

static bool in_background;
static int drafts;

bool long_run(void)
{
    const char *value = getenv("BUFPOOL_TEST_LONG");
    return value && strcmp(value, "1") == 0;
}

void install_small_pool(bool page_cache)
{
    if (!page_cache)
        assert_quietly(sqlite3_initialize() == SQLITE_OK);
    assert_quietly(sqlite3_bufpool_config("size", "128K") == SQLITE_OK);
    assert_quietly(sqlite3_bufpool_install() == SQLITE_OK);
    assert_quietly(sqlite3_bufpool_has_pcache() == page_cache);
}

void logbook_use_background_checkpoints(void)
{
    assert_quietly(sqlite3_bufpool_config("checkpoint", "background") == SQLITE_OK);
    in_background = true;
}

void logbook_use_drafts(bool wanted)
{
    drafts = wanted ? 2 : 0;
}

/* What transaction `number` does to a row. In a cycle of four: most rows are written, a few, most
 * are deleted, and a few are written. */
static int action_on(int row, int number)
{
    uint64_t seed = (uint64_t)number * ROWS + (uint64_t)row;
    bool chosen = random_below(&seed, 8) < (number % 2 ? 6 : 1);
    if (!chosen)
        return KEEP;
    return number % 4 == 3 ? DELETE : REPLACE;
}

static int make_body(int row, int number, uint64_t body[LARGEST_BODY / 8])
{
    uint64_t seed = ~((uint64_t)number * ROWS + (uint64_t)row);
    int size = 1 + (int)random_below(&seed, row % 4 ? LARGEST_BODY : 1000);
    for (int word = 0; word * 8 < size; word++)
        body[word] = random_next(&seed);
    return size;
}

static int run(sqlite3 *db, const char *format, ...) __attribute__((format(printf, 2, 3)));

static int run(sqlite3 *db, const char *format, ...)
{
    char sql[512];
    va_list values;
    va_start(values, format);
    vsnprintf(sql, sizeof sql, format, values);
    va_end(values);
    return sqlite3_exec(db, sql, NULL, NULL, NULL);
}

int logbook_touch(sqlite3 *db)
{
    return run(db, "PRAGMA application_id = 1");
}

const char *logbook_uri(const char *path, const logbook_setup *setup)
{
    static char uri[PATH_MAX + 64];
    snprintf(uri, sizeof uri, "file:%s?vfs=%s%s", path, setup->stock ? "unix" : "bufpool",
             setup->segmented ? "&segment_size=64K" : "");
    return uri;
}

int logbook_configure(sqlite3 *db, const char *schema, const logbook_setup *setup)
{
    /* The small cache makes large transactions spill before they commit. */
    return run(db,
               "PRAGMA %s.synchronous = %s; PRAGMA %s.cache_size = 20;"
               "PRAGMA %s.journal_mode = %s; %s",
               schema, setup->synchronous, schema, schema, setup->journal_mode,
               in_background ? "" : "PRAGMA wal_autocheckpoint = 0");
}

static int count_pages(void *pages, int columns, char **values, char **names)
{
    (void)columns, (void)names;
    /* SQLite passes NULL when it has no memory for the text. */
    *(long *)pages = values[0] ? strtol(values[0], NULL, 10) : 0;
    return 0;
}

int logbook_open(const char *path, const logbook_setup *setup, sqlite3 **db)
{
    long pages = 0;
    int code = sqlite3_open_v2(logbook_uri(path, setup), db,
                               SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI, NULL);
    if (code == SQLITE_OK)
        code = sqlite3_exec(*db, "PRAGMA page_count", count_pages, &pages, NULL);
    if (code == SQLITE_OK && pages == 0) /* so that deleting rows truncates the file */
        code = run(*db, "PRAGMA page_size = %d; PRAGMA auto_vacuum = FULL",
                   in_background ? 512 : 4096);
    return code == SQLITE_OK ? logbook_configure(*db, "main", setup) : code;
}

static int replace_row(sqlite3 *db, const char *schema, int row, int number)
{
    char sql[128];
    uint64_t body[LARGEST_BODY / 8];
    sqlite3_stmt *statement;
    snprintf(sql, sizeof sql, "REPLACE INTO %s.item VALUES (%d, %d, ?)", schema, row, number);
    int code = sqlite3_prepare_v2(db, sql, -1, &statement, NULL);
    if (code != SQLITE_OK)
        return code;
    sqlite3_bind_blob(statement, 1, body, make_body(row, number, body), SQLITE_STATIC);
    code = sqlite3_step(statement);
    sqlite3_finalize(statement);
    return code == SQLITE_DONE ? SQLITE_OK : code;
}

int logbook_change(sqlite3 *db, const char *schema, int number)
{
    int code = run(db, "PRAGMA %s.user_version = %d", schema, number);
    if (code == SQLITE_OK && number == 1)
        code = run(db,
                   "CREATE TABLE %s.item (id INTEGER PRIMARY KEY, number, body);"
                   "CREATE INDEX %s.by_number ON item (number)",
                   schema, schema);
    for (int draft = 1; draft <= drafts; draft++)
        for (int row = 0; row < ROWS && code == SQLITE_OK; row++)
            if (action_on(row, number) != KEEP)
                code = replace_row(db, schema, row, number + draft);
    for (int row = 0; row < ROWS && code == SQLITE_OK; row++) {
        if (action_on(row, number) == REPLACE)
            code = replace_row(db, schema, row, number);
        else if (action_on(row, number) == DELETE)
            code = run(db, "DELETE FROM %s.item WHERE id = %d", schema, row);
    }
    return code;
}

int logbook_commit(sqlite3 *db, int number)
{
    int code = run(db, "BEGIN IMMEDIATE");
    if (code == SQLITE_OK)
        code = logbook_change(db, "main", number);
    if (code == SQLITE_OK)
        code = run(db, "COMMIT");
    if (!sqlite3_get_autocommit(db))
        run(db, "ROLLBACK");
    return code;
}

static sqlite3_stmt *prepare(sqlite3 *db, const char *format, const char *schema,
                             const char *context)
{
    char sql[128];
    sqlite3_stmt *statement = NULL;
    snprintf(sql, sizeof sql, format, schema);
    if (sqlite3_prepare_v2(db, sql, -1, &statement, NULL) != SQLITE_OK)
        ck_abort_msg("%s: %s: %s (%s)", context, sql, sqlite3_errmsg(db), bufpool_error_message());
    return statement;
}

static bool next_row(sqlite3_stmt *statement, const char *context)
{
    int code = sqlite3_step(statement);
    if (code != SQLITE_ROW && code != SQLITE_DONE)
        ck_abort_msg("%s: %s: %s (%s)", context, sqlite3_sql(statement), sqlite3_errstr(code),
                     bufpool_error_message());
    return code == SQLITE_ROW;
}

/* The transaction that last wrote the row, or 0 if the row is absent. */
static int writer_of(int row, int count)
{
    while (count > 0 && action_on(row, count) == KEEP)
        count--;
    return count > 0 && action_on(row, count) == REPLACE ? count : 0;
}

static void verify_rows(sqlite3 *db, const char *schema, int count, const char *context)
{
    sqlite3_stmt *rows = prepare(db, "SELECT * FROM %s.item ORDER BY id", schema, context);
    for (int row = 0; row < ROWS; row++) {
        int number = writer_of(row, count);
        if (!number)
            continue;
        uint64_t body[LARGEST_BODY / 8];
        int size = make_body(row, number, body);
        if (!next_row(rows, context) || sqlite3_column_int(rows, 0) != row ||
            sqlite3_column_int(rows, 1) != number || sqlite3_column_bytes(rows, 2) != size ||
            memcmp(sqlite3_column_blob(rows, 2), body, (size_t)size) != 0)
            ck_abort_msg("%s: row %d is wrong after %d transactions", context, row, count);
    }
    if (next_row(rows, context))
        ck_abort_msg("%s: a deleted row is back after %d transactions", context, count);
    sqlite3_finalize(rows);
}

int logbook_verify(sqlite3 *db, const char *schema, const char *context)
{
    sqlite3_stmt *version = prepare(db, "PRAGMA %s.user_version", schema, context);
    int count = next_row(version, context) ? sqlite3_column_int(version, 0) : -1;
    if (count != 0)
        verify_rows(db, schema, count, context);
    sqlite3_stmt *check = prepare(db, "PRAGMA %s.integrity_check", schema, context);
    if (!next_row(check, context) || strcmp((const char *)sqlite3_column_text(check, 0), "ok") != 0)
        ck_abort_msg("%s: %s", context, sqlite3_column_text(check, 0));
    sqlite3_finalize(check);
    sqlite3_finalize(version);
    return count;
}

void assert_segments_in_order(const char *folder, const char *context)
{
    bool ended = false;
    for (int segment = 0; segment < MOST_SEGMENTS; segment++) {
        char path[PATH_MAX];
        struct stat status;
        snprintf(path, sizeof path, "%s/%d", folder, segment);
        off_t size = stat(path, &status) == 0 ? status.st_size : 0;
        if (size > (ended ? 0 : SEGMENT_SIZE))
            ck_abort_msg("%s: segment %d has data beyond the end", context, segment);
        ended |= size < SEGMENT_SIZE;
    }
}

static int remove_inner(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type;
    return walk->level ? remove(path) : 0;
}

void empty_folder(const char *folder)
{
    mkdir(folder, 0700);
    assert_quietly(nftw(folder, remove_inner, 4, FTW_DEPTH | FTW_PHYS) == 0);
}
