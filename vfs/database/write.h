/* Writing a database. With a rollback journal, a commit's neighbouring pages are merged into one
 * write. SQLite hands them over sorted, so a run is written when the next page does not follow on.
 * Spills and checkpoints are never deferred, so nothing waits while the program runs (rule W3). */
#ifndef VFS_DATABASE_WRITE_H
#define VFS_DATABASE_WRITE_H

#include "vfs/database/handle.h"

int database_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset);
int database_truncate(sqlite3_file *file, sqlite3_int64 size);

/* Writes the journal's and the database's deferred bytes. Those that fail stay deferred. */
int database_flush(database *db);

/* Flushes, and defers no more of this commit: for SQLITE_FCNTL_SYNC. */
int database_before_sync(database *db);

/* For SQLITE_FCNTL_COMMIT_PHASETWO. */
int database_end_commit(database *db);

/* Before the exclusive lock is given up: writes what it can, and drops the rest. */
void database_end_writing(database *db);

#endif
