/* The descriptors under a handle, for what a VFS cannot express: reads from other threads, and
 * hints to the system. They are only borrowed: opening our own would cost the process its locks on
 * the file when it is closed. */
#ifndef VFS_LOWER_DESCRIPTOR_H
#define VFS_LOWER_DESCRIPTOR_H

#include "vfs/lower/lower_file.h"
#include "vfs/segmented/segmented.h"

/* Whether going to the descriptors is, for now, the same as going through the parent. */
bool descriptor_is_usable(const lower_file *lower);

/* The descriptor that holds the database's byte at `offset`. */
bool descriptor_borrow(const lower_file *lower, uint64_t offset, segmented_loan *loan);
void descriptor_return(const lower_file *lower, segmented_loan *loan);

/* Has the system start reading a range of the database into its own cache, or writing it out. */
void descriptor_start_io(const lower_file *lower, uint64_t offset, uint64_t length, bool writing);

/* A checkpoint syncs the WAL and then the database, and waits for the device both times. Told how
 * far each has been written, this has the system start on it early, so that the device works while
 * SQLite does. It promises nothing and consumes no error: the syncs still do both. */
typedef struct early_write_back {
    sqlite3_int64 start;
    size_t bytes; /* written, and the system has not been told to start on them */
} early_write_back;

static inline void early_write_back_reset(early_write_back *self)
{
    self->bytes = 0;
}

/* Each follows a write of `bytes` that ended at `end`. */
void early_write_back_wal(early_write_back *self, const lower_file *lower, const sqlite3_file *wal,
                          size_t bytes, sqlite3_int64 end);
void early_write_back_checkpoint(early_write_back *self, const lower_file *lower, size_t bytes,
                                 sqlite3_int64 end);

#endif
