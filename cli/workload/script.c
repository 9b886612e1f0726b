#include "cli/workload/script.h"

#include "cli/base/command.h"
#include "cli/workload/child.h"
#include "cli/workload/text_file.h"

#include <stdlib.h>
#include <string.h>

/* Why the authoriser refused the current statement. */
static const char *refusal;

/* Skips blanks, comments and empty statements. */
static const char *next_statement(const char *sql)
{
    for (;;) {
        sql += strspn(sql, " \t\n\f\r;");
        if (strncmp(sql, "--", 2) == 0) {
            sql += strcspn(sql, "\n");
        } else if (strncmp(sql, "/*", 2) == 0) {
            const char *end = strstr(sql + 2, "*/");
            sql = end ? end + 2 : sql + strlen(sql);
        } else {
            return sql;
        }
    }
}

size_t script_line(const workload *work, const char *place)
{
    return text_line(work->script, next_statement(place));
}

static bool sizes_memory(const char *pragma)
{
    return sqlite3_stricmp(pragma, "cache_size") == 0 ||
           sqlite3_stricmp(pragma, "mmap_size") == 0 ||
           sqlite3_stricmp(pragma, "default_cache_size") == 0;
}

static int authorise(void *context, int action, const char *first, const char *second,
                     const char *schema, const char *trigger)
{
    (void)context, (void)second, (void)schema, (void)trigger;
    if (action == SQLITE_PRAGMA && sizes_memory(first))
        return SQLITE_IGNORE;
    if (action == SQLITE_ATTACH && (!first || (*first && strcmp(first, ":memory:") != 0))) {
        refusal = "a workload cannot attach or write another file, as only its database is copied";
        return SQLITE_DENY;
    }
    return SQLITE_OK;
}

void script_prepare(const workload *work, session *on)
{
    on->cursor = work->script;
    for (unsigned i = 0; i < on->count; i++)
        sqlite3_set_authorizer(on->connections[i].db, authorise, NULL);
}

static _Noreturn void fail_at(const workload *work, const session *on, const char *place,
                              const char *message)
{
    size_t line = text_line(work->script, place);
    if (*next_statement(on->cursor) == '.')
        message = "this is a command of the sqlite3 shell; a workload holds only SQL";
    if (on->count > 1)
        die("%s:%zu: %s (on connection %u of %u)", work->name, line, message, on->turn + 1,
            on->count);
    die("%s:%zu: %s", work->name, line, message);
}

/* Where in `sql`, which failed to compile, the error is. */
static const char *error_place(sqlite3 *db, const char *sql)
{
#if SQLITE_VERSION_NUMBER >= 3038000
    int offset = sqlite3_error_offset(db);
    if (offset > 0 && strnlen(sql, (size_t)offset) == (size_t)offset)
        return sql + offset;
#endif
    (void)db;
    return sql;
}

static bool run_statement(const workload *self, session *on, uint64_t index)
{
    (void)index;
    const char *sql = on->cursor = next_statement(on->cursor);
    if (!*sql)
        return false;

    sqlite3 *db = on->connections[on->turn].db;
    sqlite3_stmt *statement;
    const char *rest;
    if (sqlite3_prepare_v2(db, sql, -1, &statement, &rest) != SQLITE_OK)
        fail_at(self, on, error_place(db, sql), refusal ? refusal : sqlite3_errmsg(db));
    if (sqlite3_bind_parameter_count(statement) > 0)
        fail_at(self, on, sql, "the statement has a parameter; write its value in its place");
    if (statement && session_step_all(on, statement, NULL) != SQLITE_OK)
        fail_at(self, on, sql, refusal ? refusal : sqlite3_errmsg(db));
    sqlite3_finalize(statement);

    on->cursor = rest;
    if (sqlite3_get_autocommit(db))
        on->turn = (on->turn + 1) % on->count;
    return true;
}

bool script_may_write(const workload *work, sqlite3 *db)
{
    sqlite3_set_authorizer(db, authorise, NULL);
    for (const char *sql = work->script; *(sql = next_statement(sql));) {
        /* Some pragmas write although they count as read-only, and many act when compiled. */
        sqlite3_stmt *statement;
        if (sqlite3_strnicmp(sql, "pragma", 6) == 0 ||
            sqlite3_prepare_v2(db, sql, -1, &statement, &sql) != SQLITE_OK)
            return true;
        bool reads = sqlite3_stmt_readonly(statement);
        sqlite3_finalize(statement);
        if (!reads)
            return true;
    }
    return false;
}

workload script_load(const char *path)
{
    workload work = {.name = path,
                     .operate = run_statement,
                     .operations = 1,
                     .period = 1,
                     .connections = 1,
                     .script = text_file_read(path)};
    if (!*next_statement(work.script))
        die("%s has no SQL statement", path);
    for (const char *next = work.script; (next = strchr(next, ';')); next++)
        work.operations++;
    return work;
}
