#include "vfs/segmented/methods.h"
#include "vfs/segmented/change.h"
#include "vfs/segmented/length.h"
#include "vfs/segmented/sync.h"

#include <string.h>

static sqlite3_file *parent_of(sqlite3_file *base)
{
    return segmented_file_of(base)->state_file;
}

static int file_close(sqlite3_file *base)
{
    return segmented_release(segmented_file_of(base));
}

static bufpool_status read_part(segmented_file *file, void *data, size_t amount, uint64_t offset,
                                size_t *got)
{
    uint64_t segment = offset / file->segment_size;
    bufpool_status status = BUFPOOL_OK;
    *got = 0;
    if (segment > file->length / file->segment_size)
        status = segmented_measure(file);
    /* What looks like the end may be a missing segment, of a part that others have added. */
    if (status == BUFPOOL_OK && segment > file->length / file->segment_size)
        status = segmented_verify(file);
    if (status != BUFPOOL_OK || segment > file->length / file->segment_size ||
        segment >= FOLDER_SEGMENTS)
        return status;
    status = folder_read(file->folder, (uint16_t)segment, offset % file->segment_size,
                         &(struct iovec){data, amount}, 1, got);
    /* Too few bytes mean either the end of the database or damage. */
    if (status == BUFPOOL_NOT_FOUND || (status == BUFPOOL_OK && *got < amount))
        status = segmented_verify(file);
    return status;
}

static int file_read(sqlite3_file *base, void *data, int amount, sqlite3_int64 offset)
{
    segmented_file *file = segmented_file_of(base);
    if (file->cut_off)
        return SQLITE_IOERR_READ;
    for (size_t done = 0; done < (size_t)amount;) {
        uint64_t position = (uint64_t)offset + done;
        uint64_t room = file->segment_size - position % file->segment_size;
        size_t part = (size_t)amount - done < room ? (size_t)amount - done : room;
        size_t got;
        bufpool_status status = read_part(file, (char *)data + done, part, position, &got);
        if (status != BUFPOOL_OK)
            return segmented_result(status, SQLITE_IOERR_READ);
        done += got;
        if (got < part) {
            memset((char *)data + done, 0, (size_t)amount - done);
            return SQLITE_IOERR_SHORT_READ;
        }
    }
    return SQLITE_OK;
}

static int file_write(sqlite3_file *base, const void *data, int amount, sqlite3_int64 offset)
{
    return segmented_result(
        segmented_write(segmented_file_of(base), data, (size_t)amount, (uint64_t)offset),
        SQLITE_IOERR_WRITE);
}

static int file_truncate(sqlite3_file *base, sqlite3_int64 length)
{
    return segmented_result(segmented_truncate(segmented_file_of(base), (uint64_t)length),
                            SQLITE_IOERR_TRUNCATE);
}

static int file_sync(sqlite3_file *base, int flags)
{
    (void)flags;
    return segmented_result(segmented_sync(segmented_file_of(base)), SQLITE_IOERR_FSYNC);
}

static int file_size(sqlite3_file *base, sqlite3_int64 *size)
{
    bufpool_status status = segmented_measure(segmented_file_of(base));
    /* The unix VFS too takes a file of one byte for an empty one. */
    *size =
        segmented_file_of(base)->length == 1 ? 0 : (sqlite3_int64)segmented_file_of(base)->length;
    return segmented_result(status, SQLITE_IOERR_FSTAT);
}

/* Called while the lock is still held, after which others may change the database. */
static void before_unlocking(segmented_file *file)
{
    segmented_hand_over(file);
    file->length_is_current = file->changing = false;
}

static int file_lock(sqlite3_file *base, int level)
{
    if (level == SQLITE_LOCK_SHARED)
        segmented_file_of(base)->length_is_current = false;
    return parent_of(base)->pMethods->xLock(parent_of(base), level);
}

static int file_unlock(sqlite3_file *base, int level)
{
    before_unlocking(segmented_file_of(base));
    return parent_of(base)->pMethods->xUnlock(parent_of(base), level);
}

static int file_check_reserved_lock(sqlite3_file *base, int *reserved)
{
    return parent_of(base)->pMethods->xCheckReservedLock(parent_of(base), reserved);
}

static int file_control(sqlite3_file *base, int operation, void *argument)
{
    segmented_file *file = segmented_file_of(base);
    switch (operation) {
    case SQLITE_FCNTL_CHUNK_SIZE:
    case SQLITE_FCNTL_SIZE_HINT: /* the parent would grow the state file */
        return SQLITE_OK;
    case SQLITE_FCNTL_MMAP_SIZE:
        *(sqlite3_int64 *)argument = 0;
        return SQLITE_OK;
    case SQLITE_FCNTL_NULL_IO:
        file->cut_off =
            parent_of(base)->pMethods->xFileControl(parent_of(base), operation, NULL) == SQLITE_OK;
        return file->cut_off ? SQLITE_OK : SQLITE_NOTFOUND;
    case SQLITE_FCNTL_SYNC:
        file->step = STEP_COMMITTED;
        break;
    case SQLITE_FCNTL_CKPT_START:
    case SQLITE_FCNTL_CKPT_DONE:
        segmented_set_checkpointing(file, operation == SQLITE_FCNTL_CKPT_START);
        break;
    case SQLITE_FCNTL_COMMIT_PHASETWO:
        segmented_hand_over(file);
        break;
    default:
        break;
    }
    return file->state_file->pMethods->xFileControl(file->state_file, operation, argument);
}

static int file_sector_size(sqlite3_file *base)
{
    return sector_size_of(parent_of(base));
}

/* Promises of atomic or ordered writes hold for one file, not across several. */
static int file_device_characteristics(sqlite3_file *base)
{
    return parent_of(base)->pMethods->xDeviceCharacteristics(parent_of(base)) &
           (SQLITE_IOCAP_POWERSAFE_OVERWRITE | SQLITE_IOCAP_IMMUTABLE);
}

static int shared_map(sqlite3_file *base, int region, int size, int extend, void volatile **out)
{
    return parent_of(base)->pMethods->xShmMap(parent_of(base), region, size, extend, out);
}

static int shared_lock(sqlite3_file *base, int first, int count, int flags)
{
    before_unlocking(segmented_file_of(base));
    return parent_of(base)->pMethods->xShmLock(parent_of(base), first, count, flags);
}

static void shared_barrier(sqlite3_file *base)
{
    parent_of(base)->pMethods->xShmBarrier(parent_of(base));
}

static int shared_unmap(sqlite3_file *base, int delete)
{
    return parent_of(base)->pMethods->xShmUnmap(parent_of(base), delete);
}

#define FILE_METHODS                                                                               \
    .xClose = file_close, .xRead = file_read, .xWrite = file_write, .xTruncate = file_truncate,    \
    .xSync = file_sync, .xFileSize = file_size, .xLock = file_lock, .xUnlock = file_unlock,        \
    .xCheckReservedLock = file_check_reserved_lock, .xFileControl = file_control,                  \
    .xSectorSize = file_sector_size, .xDeviceCharacteristics = file_device_characteristics

const sqlite3_io_methods *segmented_methods(const sqlite3_file *state_file)
{
    static const sqlite3_io_methods without_shared_memory = {.iVersion = 1, FILE_METHODS};
    static const sqlite3_io_methods with_shared_memory = {
        .iVersion = 2,
        FILE_METHODS,
        .xShmMap = shared_map,
        .xShmLock = shared_lock,
        .xShmBarrier = shared_barrier,
        .xShmUnmap = shared_unmap,
    };
    const sqlite3_io_methods *parent = state_file->pMethods;
    return parent->iVersion >= 2 && parent->xShmMap ? &with_shared_memory : &without_shared_memory;
}
