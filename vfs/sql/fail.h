/* Fails a SQL function with a message. */
#ifndef VFS_SQL_FAIL_H
#define VFS_SQL_FAIL_H

#include "vfs/base/sqlite.h"

/* `format` is as for sqlite3_mprintf. */
void sql_fail(sqlite3_context *context, const char *format, ...);

#endif
