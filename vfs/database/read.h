/* Reading a database through the pool, by copy (xRead) and without one (xFetch). */
#ifndef VFS_DATABASE_READ_H
#define VFS_DATABASE_READ_H

#include "vfs/database/handle.h"
#include "vfs/prefetch/warm.h"

int database_read(sqlite3_file *file, void *out, int length, sqlite3_int64 offset);
int database_fetch(sqlite3_file *file, sqlite3_int64 offset, int length, void **out);
int database_unfetch(sqlite3_file *file, sqlite3_int64 offset, void *data);
int database_file_size(sqlite3_file *file, sqlite3_int64 *size);

/* As xRead of the WAL. */
int database_read_wal(database *db, void *out, int length, sqlite3_int64 offset);

warm_source database_warm_source(database *db);

#endif
