/* The SQL surface: read-only tables that show the pool, and functions that steer it. */
#ifndef VFS_SQL_H
#define VFS_SQL_H

#include "vfs/sqlite.h"

#include <stddef.h>

/* Adds all of it to a connection. Doing so again is harmless. */
int sql_register(sqlite3 *db);

/* A table is a snapshot, taken when a scan of it starts. */
typedef struct sql_table {
    const char *name;
    const char *schema;
    int (*take)(sqlite3 *db, void **snapshot, size_t *rows);
    void (*column)(const void *snapshot, size_t row, int column, sqlite3_context *result);
    void (*release)(void *snapshot);
} sql_table;

extern const sql_table sql_stats_table, sql_advice_table, sql_files_table, sql_pages_table;

int sql_register_table(sqlite3 *db, const sql_table *table);

/* The functions that fill the pool. */
void sql_prewarm(sqlite3_context *context, int count, sqlite3_value **arguments);
void sql_save_hot_pages(sqlite3_context *context, int count, sqlite3_value **arguments);
void sql_load_hot_pages(sqlite3_context *context, int count, sqlite3_value **arguments);

void sql_fail(sqlite3_context *context, const char *format, ...);

#endif
