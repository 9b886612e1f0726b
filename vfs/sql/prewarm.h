/* bufpool_prewarm, bufpool_save_hot_pages and bufpool_load_hot_pages. */
#ifndef VFS_SQL_PREWARM_H
#define VFS_SQL_PREWARM_H

#include "vfs/base/sqlite.h"

void sql_prewarm(sqlite3_context *context, int count, sqlite3_value **arguments);
void sql_save_hot_pages(sqlite3_context *context, int count, sqlite3_value **arguments);
void sql_load_hot_pages(sqlite3_context *context, int count, sqlite3_value **arguments);

#endif
