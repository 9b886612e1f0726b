#include "vfs/sql/table.h"

#include <stdarg.h>
#include <stdlib.h>

typedef struct snapshot_table {
    sqlite3_vtab base;
    sqlite3 *db;
    const sql_table *definition;
} snapshot_table;

typedef struct snapshot_cursor {
    sqlite3_vtab_cursor base;
    const sql_table *definition;
    void *snapshot;
    size_t row, rows;
} snapshot_cursor;

static int table_connect(sqlite3 *db, void *definition, int count, const char *const *arguments,
                         sqlite3_vtab **out, char **message)
{
    (void)count, (void)arguments, (void)message;
    int result = sqlite3_declare_vtab(db, ((const sql_table *)definition)->schema);
    if (result != SQLITE_OK)
        return result;
    snapshot_table *table = malloc(sizeof *table);
    if (!table)
        return SQLITE_NOMEM;
    *table = (snapshot_table){.db = db, .definition = definition};
    *out = &table->base;
    return SQLITE_OK;
}

static int table_disconnect(sqlite3_vtab *table)
{
    free(table);
    return SQLITE_OK;
}

static int table_best_index(sqlite3_vtab *table, sqlite3_index_info *plan)
{
    (void)table;
    plan->estimatedCost = 1000;
    return SQLITE_OK;
}

static int cursor_open(sqlite3_vtab *table, sqlite3_vtab_cursor **out)
{
    snapshot_cursor *cursor = calloc(1, sizeof *cursor);
    if (!cursor)
        return SQLITE_NOMEM;
    cursor->definition = ((snapshot_table *)table)->definition;
    *out = &cursor->base;
    return SQLITE_OK;
}

static int cursor_close(sqlite3_vtab_cursor *base)
{
    snapshot_cursor *cursor = (snapshot_cursor *)base;
    if (cursor->snapshot)
        cursor->definition->release(cursor->snapshot);
    free(cursor);
    return SQLITE_OK;
}

/* The inner loop of a join sees the same snapshot each time round. */
static int cursor_filter(sqlite3_vtab_cursor *base, int plan, const char *plan_text, int count,
                         sqlite3_value **arguments)
{
    (void)plan, (void)plan_text, (void)count, (void)arguments;
    snapshot_cursor *cursor = (snapshot_cursor *)base;
    cursor->row = 0;
    return cursor->snapshot ? SQLITE_OK
                            : cursor->definition->take(((snapshot_table *)base->pVtab)->db,
                                                       &cursor->snapshot, &cursor->rows);
}

static int cursor_next(sqlite3_vtab_cursor *base)
{
    ((snapshot_cursor *)base)->row++;
    return SQLITE_OK;
}

static int cursor_at_end(sqlite3_vtab_cursor *base)
{
    const snapshot_cursor *cursor = (snapshot_cursor *)base;
    return cursor->row >= cursor->rows;
}

static int cursor_column(sqlite3_vtab_cursor *base, sqlite3_context *result, int column)
{
    const snapshot_cursor *cursor = (snapshot_cursor *)base;
    cursor->definition->column(cursor->snapshot, cursor->row, column, result);
    return SQLITE_OK;
}

static int cursor_rowid(sqlite3_vtab_cursor *base, sqlite3_int64 *rowid)
{
    *rowid = (sqlite3_int64)((snapshot_cursor *)base)->row + 1;
    return SQLITE_OK;
}

int sql_register_table(sqlite3 *db, const sql_table *table)
{
    static const sqlite3_module module = {
        .xConnect = table_connect,
        .xBestIndex = table_best_index,
        .xDisconnect = table_disconnect,
        .xOpen = cursor_open,
        .xClose = cursor_close,
        .xFilter = cursor_filter,
        .xNext = cursor_next,
        .xEof = cursor_at_end,
        .xColumn = cursor_column,
        .xRowid = cursor_rowid,
    };
    return sqlite3_create_module(db, table->name, &module, (void *)table);
}

void sql_fail(sqlite3_context *context, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *message = sqlite3_vmprintf(format, arguments);
    va_end(arguments);
    if (message)
        sqlite3_result_error(context, message, -1);
    else
        sqlite3_result_error_nomem(context);
    sqlite3_free(message);
}
