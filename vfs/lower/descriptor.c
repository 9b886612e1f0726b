#include "vfs/lower/descriptor.h"
#include "bufpool/base/cancel.h"
#include "bufpool/base/sandbox.h"
#include "vfs/lower/unix_vfs.h"

#include <fcntl.h>

#define BATCH_BYTES (512 << 10)
#define SYSTEM_PAGE 4096

bool descriptor_is_usable(const lower_file *lower)
{
    return lower->has_known_layout && !sandbox_is_on() &&
           (lower->segmented || !unix_replaced_read(lower->parent));
}

bool descriptor_borrow(const lower_file *lower, uint64_t offset, segmented_loan *loan)
{
    if (lower->segmented)
        return segmented_borrow(lower->file, offset, loan);
    *loan =
        (segmented_loan){.descriptor = lower->descriptor, .offset = offset, .length = UINT64_MAX};
    return lower->descriptor >= 0;
}

void descriptor_return(const lower_file *lower, segmented_loan *loan)
{
    if (lower->segmented)
        segmented_return(loan);
}

void descriptor_start_io(const lower_file *lower, uint64_t offset, uint64_t length, bool writing)
{
    UNCANCELLABLE;
    segmented_loan loan;
    bool usable = descriptor_is_usable(lower);
    while (usable && length && descriptor_borrow(lower, offset, &loan)) {
        uint64_t part = length < loan.length ? length : loan.length;
        if (writing)
            sync_file_range(loan.descriptor, (off_t)loan.offset, (off_t)part,
                            SYNC_FILE_RANGE_WRITE);
        else
            posix_fadvise(loan.descriptor, (off_t)loan.offset, (off_t)part, POSIX_FADV_WILLNEED);
        descriptor_return(lower, &loan);
        offset += part;
        length -= part;
    }
}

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
