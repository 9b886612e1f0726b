#include "vfs/descriptor.h"
#include "bufpool/base/cancel.h"
#include "bufpool/base/sandbox.h"

#include <fcntl.h>
#include <unistd.h>

#define WRITEBACK_BYTES (512 << 10)
#define SYSTEM_PAGE 4096

/* SQLite offers no way to ask. This is how every version of its unix file begins. */
typedef struct unix_file {
    const sqlite3_io_methods *methods;
    sqlite3_vfs *vfs;
    void *inode;
    int descriptor;
} unix_file;

int descriptor_of_unix_file(const sqlite3_vfs *parent, const sqlite3_file *file)
{
    const unix_file *known = (const unix_file *)file;
    return parent->szOsFile >= (int)sizeof *known && known->vfs == parent ? known->descriptor : -1;
}

/* With 64-bit offsets, the name `pread` stands for pread64. SQLite has both. */
extern void narrow_pread(void) __asm__("pread");

const void *descriptor_replaced_read(sqlite3_vfs *parent)
{
    static const char *const names[] = {"pread64", "pread", "read"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        const void *call = parent->xGetSystemCall(parent, names[i]);
        if (call && call != pread && call != narrow_pread && call != read)
            return call;
    }
    return NULL;
}

bool descriptor_is_usable(database *db)
{
    if (sandbox_is_on() || db->cut_off)
        return false;
    return db->segmented || (db->descriptor >= 0 && !descriptor_replaced_read(db->parent) &&
                             descriptor_of_unix_file(db->parent, db->lower) == db->descriptor);
}

bool descriptor_borrow(database *db, uint64_t offset, segmented_loan *loan)
{
    if (db->segmented)
        return segmented_borrow(db->lower, offset, loan);
    *loan = (segmented_loan){.descriptor = db->descriptor, .offset = offset, .length = UINT64_MAX};
    return db->descriptor >= 0;
}

void descriptor_return(database *db, segmented_loan *loan)
{
    if (db->segmented)
        segmented_return(db->lower, loan);
}

static void start_io(database *db, uint64_t offset, uint64_t length, bool writing)
{
    UNCANCELLABLE;
    segmented_loan loan;
    bool usable = descriptor_is_usable(db);
    while (usable && length && descriptor_borrow(db, offset, &loan)) {
        uint64_t part = length < loan.length ? length : loan.length;
        if (writing)
            sync_file_range(loan.descriptor, (off_t)loan.offset, (off_t)part,
                            SYNC_FILE_RANGE_WRITE);
        else
            posix_fadvise(loan.descriptor, (off_t)loan.offset, (off_t)part, POSIX_FADV_WILLNEED);
        descriptor_return(db, &loan);
        offset += part;
        length -= part;
    }
}

void descriptor_start_reading(database *db, uint64_t offset, uint64_t length)
{
    start_io(db, offset, length, false);
}

/* The last system page is left out, since the next commit writes to it again. */
void descriptor_wal_written(log_file *wal, sqlite3_int64 end)
{
    wal->unsynced_bytes += wal->buffer.length;
    if (!wal->is_synced || wal->unsynced_bytes < WRITEBACK_BYTES)
        return;
    wal->unsynced_bytes = 0;
    int descriptor = descriptor_of_unix_file(wal->owner->parent, wal->lower);
    if (descriptor >= 0 && descriptor_is_usable(wal->owner))
        sync_file_range(descriptor, 0, end - end % SYSTEM_PAGE, SYNC_FILE_RANGE_WRITE);
}

/* A checkpoint writes its pages in ascending order. */
void descriptor_checkpoint_written(database *db, sqlite3_int64 end)
{
    if (!db->wal || !db->wal->is_synced)
        return;
    if (db->writeback.bytes == 0)
        db->writeback.start = end - (sqlite3_int64)db->page_size;
    db->writeback.bytes += db->page_size;
    if (db->writeback.bytes < WRITEBACK_BYTES)
        return;
    if (end > db->writeback.start)
        start_io(db, (uint64_t)db->writeback.start, (uint64_t)(end - db->writeback.start), true);
    db->writeback.bytes = 0;
}
