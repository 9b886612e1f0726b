/* What the SQL tables and functions share: one eponymous virtual table module, and errors. */
#ifndef VFS_SQL_TABLE_H
#define VFS_SQL_TABLE_H

#include "vfs/base/sqlite.h"

#include <stddef.h>

/* A table is a snapshot, taken when a scan of it starts. */
typedef struct sql_table {
    const char *name;
    const char *schema;
    int (*take)(sqlite3 *db, void **snapshot, size_t *rows);
    void (*column)(const void *snapshot, size_t row, int column, sqlite3_context *result);
    void (*release)(void *snapshot);
} sql_table;

int sql_register_table(sqlite3 *db, const sql_table *table);

/* Fails a SQL function. `format` is as for sqlite3_mprintf. */
void sql_fail(sqlite3_context *context, const char *format, ...);

#endif
