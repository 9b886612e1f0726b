/* A checkpoint syncs the WAL and then the database, and waits for the device both times. Told how
 * far each has been written, this has the system start on it early, so that the device works while
 * SQLite does. It promises nothing and consumes no error: the syncs still do both. */
#ifndef VFS_LOWER_EARLY_WRITE_BACK_H
#define VFS_LOWER_EARLY_WRITE_BACK_H

#include "vfs/lower/lower_file.h"

/* What has been written, and the system has not been told to start on. */
typedef struct early_write_back {
    sqlite3_int64 start;
    size_t bytes;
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
