/* The descriptors under a handle, for what a VFS cannot express: reads from other threads, and
 * hints to the system. They are only borrowed: opening our own would cost the process its locks on
 * the file when it is closed. */
#ifndef VFS_DESCRIPTOR_H
#define VFS_DESCRIPTOR_H

#include "vfs/database.h"
#include "vfs/segmented.h"

/* What should be the descriptor of a file of a unix VFS, or -1. */
int descriptor_of_unix_file(const sqlite3_vfs *parent, const sqlite3_file *file);

/* The function that the program has given a unix VFS to read with, or NULL if it is the system's.
 */
const void *descriptor_replaced_read(sqlite3_vfs *parent);

/* Whether going to the descriptors is, for now, the same as going through the parent. */
bool descriptor_is_usable(database *db);

/* The descriptor that holds the database's byte at `offset`. */
bool descriptor_borrow(database *db, uint64_t offset, segmented_loan *loan);
void descriptor_return(database *db, segmented_loan *loan);

/* Has the system start reading a range of the database into its own cache. */
void descriptor_start_reading(database *db, uint64_t offset, uint64_t length);

/* A checkpoint syncs the WAL and then the database, and waits for the device both times. Told how
 * far each has been written, these have the system start on it early, so that the device works
 * while SQLite does. They promise nothing and consume no error: the syncs still do both. */
void descriptor_wal_written(log_file *wal, sqlite3_int64 end);
void descriptor_checkpoint_written(database *db, sqlite3_int64 end);

#endif
