#include "vfs/lower/descriptor.h"
#include "bufpool/base/cancel.h"
#include "bufpool/base/sandbox.h"
#include "vfs/lower/unix_vfs.h"

#include <fcntl.h>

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
