#include "vfs/lower/early_write_back.h"
#include "vfs/lower/descriptor.h"

#include <fcntl.h>

#define BATCH_BYTES (512 << 10)
#define SYSTEM_PAGE 4096

static bool completes_batch(early_write_back *self, size_t bytes)
{
    self->bytes += bytes;
    if (self->bytes < BATCH_BYTES)
        return false;
    early_write_back_reset(self);
    return true;
}

/* The last system page is left out, since the next commit writes to it again. */
void early_write_back_wal(early_write_back *self, const lower_file *lower, const sqlite3_file *wal,
                          size_t bytes, sqlite3_int64 end)
{
    int descriptor = completes_batch(self, bytes) ? lower_wal_descriptor(lower, wal) : -1;
    if (descriptor >= 0 && descriptor_is_usable(lower))
        sync_file_range(descriptor, 0, end - end % SYSTEM_PAGE, SYNC_FILE_RANGE_WRITE);
}

/* A checkpoint writes its pages in ascending order. */
void early_write_back_checkpoint(early_write_back *self, const lower_file *lower, size_t bytes,
                                 sqlite3_int64 end)
{
    if (self->bytes == 0)
        self->start = end - (sqlite3_int64)bytes;
    if (completes_batch(self, bytes) && end > self->start)
        descriptor_start_io(lower, (uint64_t)self->start, (uint64_t)(end - self->start), true);
}
