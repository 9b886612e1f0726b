/* Writing a database, so that the pool goes on showing what the file holds. */
#ifndef VFS_DATABASE_WRITE_H
#define VFS_DATABASE_WRITE_H

#include "vfs/database/handle.h"

int database_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset);
int database_truncate(sqlite3_file *file, sqlite3_int64 size);

/* Before the exclusive lock is given up: writes what it can, and drops the rest. */
void database_end_writing(database *db);

#endif
