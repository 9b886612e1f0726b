/* The SQL tables and functions that sql.c registers. */
#ifndef VFS_SQL_PARTS_H
#define VFS_SQL_PARTS_H

#include "vfs/sql/table.h"

/* In files.c and stats.c. */
extern const sql_table sql_files_table, sql_pages_table, sql_stats_table, sql_advice_table;

/* In prewarm.c. */
void sql_prewarm(sqlite3_context *context, int count, sqlite3_value **arguments);
void sql_save_hot_pages(sqlite3_context *context, int count, sqlite3_value **arguments);
void sql_load_hot_pages(sqlite3_context *context, int count, sqlite3_value **arguments);

#endif
