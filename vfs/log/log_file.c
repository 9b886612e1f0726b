#include "vfs/log/log_file.h"
#include "vfs/base/format.h"
#include "vfs/segmented/names.h"
#include "vfs/segmented/segmented.h"

#include <stdlib.h>

/* A journal's failed flush always ends the transaction, unless it came with a new record. */
int log_file_flush(log_file *log)
{
    if (!log || log->abandoned || (log->owner && log_owner_is_inherited(log->owner)))
        return SQLITE_OK;
    int result = write_buffer_flush(&log->buffer, log->lower);
    log->abandoned = result != SQLITE_OK && !log->is_wal;
    return result;
}

void log_file_end_transaction(log_file *log)
{
    if (!log)
        return;
    write_buffer_clear(&log->buffer);
    if (log->is_wal && log->owner)
        spills_end_transaction(&log->owner->spills);
    log->write_end = 0;
    log->ends_with_commit = log->abandoned = log->size_asked = false;
}

/* Emptying the journal may be what commits. The database's pages have been flushed by then, unless
 * a shim above us has kept SQLITE_FCNTL_SYNC to itself. */
static int before_changing_header(log_file *log, bool emptying)
{
    int result = log->owner->events->flush_pages(log->owner);
    if (result == SQLITE_OK && log->abandoned && emptying)
        log_file_end_transaction(log);
    /* Any other header may count the deferred records, so they are needed after all. */
    log->abandoned &= result != SQLITE_OK;
    return result;
}

static bool is_zeroed(const void *header, int length)
{
    static const char zeros[JOURNAL_HEADER_SIZE];
    return length == JOURNAL_HEADER_SIZE && memcmp(header, zeros, sizeof zeros) == 0;
}

/* Records are deferred, until the journal is synced or the database written. A write at the start
 * is not: it may be the one that commits. */
static int write_journal(log_file *log, const void *data, int length, sqlite3_int64 offset)
{
    int result = offset == 0 ? before_changing_header(log, is_zeroed(data, length)) : SQLITE_OK;
    if (result != SQLITE_OK || log->abandoned)
        return result != SQLITE_OK ? result : SQLITE_IOERR_WRITE;
    bool deferred =
        offset > 0 && offset == log->write_end && lower_merges_writes(log->owner->database);
    log->write_end = offset + length;
    log->size_asked = false;
    if (deferred)
        result = write_buffer_reserve(&log->buffer, log->lower, offset, (size_t)length, &deferred);
    else if (offset == 0)
        result = log_file_flush(log);
    if (result != SQLITE_OK)
        return result;
    if (!deferred)
        return write_buffer_write_now(&log->buffer, log->lower, data, length, offset);
    write_buffer_append(&log->buffer, data, (size_t)length);
    return SQLITE_OK;
}

/* In a journal a page follows its four-byte number, and a header starts a sector. */
static void count_write(const log_file *log, int length, sqlite3_int64 offset)
{
    if (is_page_size((uint64_t)length) && (log->is_wal || offset % 8))
        usage_count(&stopwatch_counts(log->owner->watch)->log_writes, 1);
}

static int write_unmerged(void *context, const void *data, int length, sqlite3_int64 offset)
{
    log_file *log = context;
    count_write(log, length, offset);
    return write_buffer_write_now(&log->buffer, log->lower, data, length, offset);
}

/* Rule W9. A page that does not follow its header overwrites a frame of this transaction's. Held
 * pages are written before a commit frame, and before any write that is not part of a frame. */
static int hold_or_flush(log_file *log, const void *data, int length, sqlite3_int64 offset,
                         bool *is_held)
{
    spills *held = &log->owner->spills;
    size_t page_size = log->owner->wal_page_size;
    bool follows_header = offset == log->last_end;
    log->last_end = offset + length;
    *is_held = false;
    if ((size_t)length == page_size && wal_frame_at(offset - WAL_FRAME_HEADER_SIZE, page_size)) {
        spill_target target = {page_size, WAL_HEADER_SIZE + WAL_FRAME_HEADER_SIZE,
                               page_size + WAL_FRAME_HEADER_SIZE, write_unmerged, log};
        bool is_again = !follows_header && lower_merges_writes(log->owner->database);
        return spills_offer(held, &target, data, offset, is_again ? SPILL_AGAIN : SPILL_NEVER_HELD,
                            is_held);
    }
    bool starts_spill = length == WAL_FRAME_HEADER_SIZE && wal_frame_at(offset, page_size) &&
                        read_u32((const unsigned char *)data + 4) == 0;
    return starts_spill ? SQLITE_OK : spills_flush(held);
}

/* A frame is a header and then a page. New frames are deferred until the page of a commit frame
 * arrives. Anything else is written at once: it may be the last write of a commit, as when the
 * checksums of overwritten frames are redone. */
static int write_wal(log_file *log, const void *data, int length, sqlite3_int64 offset)
{
    write_buffer *buffer = &log->buffer;
    size_t page_size = log->owner->wal_page_size;
    size_t frame_size = page_size + WAL_FRAME_HEADER_SIZE;
    bool is_new = page_size && offset >= log->write_end;
    if (offset == 0 || offset + length > log->write_end)
        log->write_end = offset + length;
    log->ends_with_commit = false;

    /* A rollback, which we are not told of, shows as a return to an earlier frame. */
    bool starts_frame =
        page_size && length == WAL_FRAME_HEADER_SIZE && wal_frame_at(offset, page_size);
    if (offset == 0 || (starts_frame && !is_new))
        write_buffer_cut(buffer, offset);

    if (is_new && starts_frame && lower_merges_writes(log->owner->database)) {
        bool deferred;
        int result = write_buffer_reserve(buffer, log->lower, offset, frame_size, &deferred);
        if (deferred)
            write_buffer_append(buffer, data, WAL_FRAME_HEADER_SIZE);
        if (deferred || result != SQLITE_OK)
            return result;
    } else if (is_new && (size_t)length == page_size && write_buffer_is_pending(buffer) &&
               offset == write_buffer_end(buffer) &&
               buffer->length % frame_size == WAL_FRAME_HEADER_SIZE) {
        write_buffer_append(buffer, data, page_size);
        if (read_u32(buffer->bytes + buffer->length - frame_size + 4) == 0)
            return SQLITE_OK;
        int result = write_buffer_flush(buffer, log->lower);
        log->ends_with_commit = result == SQLITE_OK;
        /* SQLite knows that this frame failed. A later flush must not complete the commit. */
        if (result != SQLITE_OK)
            write_buffer_cut(buffer, offset - WAL_FRAME_HEADER_SIZE);
        else if (log->is_synced)
            early_write_back_wal(&log->write_back, log->owner->database, log->lower, buffer->length,
                                 offset + length);
        return result;
    }
    return write_buffer_write_now(buffer, log->lower, data, length, offset);
}

static int log_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    log_file *log = (log_file *)file;
    if (!log->owner)
        return log->lower->pMethods->xWrite(log->lower, data, length, offset);
    if (!log->owner->database->is_unix)
        return write_unmerged(log, data, length, offset);
    log_owner_take_over(log->owner);
    bool is_held = false;
    int result = log->is_wal ? hold_or_flush(log, data, length, offset, &is_held) : SQLITE_OK;
    if (result == SQLITE_OK && !is_held) {
        count_write(log, length, offset);
        result = (log->is_wal ? write_wal : write_journal)(log, data, length, offset);
    }
    log->owner->wal_has_failed |= log->is_wal && result != SQLITE_OK;
    return result;
}

static int log_read(sqlite3_file *file, void *out, int length, sqlite3_int64 offset)
{
    log_file *log = (log_file *)file;
    if (log->owner && log->is_wal)
        return log->owner->events->read_wal(log->owner, out, length, offset);
    /* Only the rollback of a whole transaction asks for the size and then reads the header. */
    log->abandoned |= log->size_asked && offset < JOURNAL_HEADER_SIZE;
    return write_buffer_read(&log->buffer, log->lower, out, length, offset);
}

static int truncate_lower(void *context, sqlite3_int64 size)
{
    log_file *log = context;
    uint64_t began = stopwatch_start(log->buffer.watch);
    int result = write_buffer_truncate(&log->buffer, log->lower, size);
    stopwatch_stop(log->buffer.watch, TIME_WRITING, began);
    return result;
}

static int log_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    log_file *log = (log_file *)file;
    if (log->owner && log->is_wal)
        return spills_truncate(&log->owner->spills, size, truncate_lower, log);
    int result = log->owner && size == 0 ? before_changing_header(log, true) : SQLITE_OK;
    return result == SQLITE_OK ? truncate_lower(log, size) : result;
}

/* Only a checkpoint syncs a WAL that it has not written. */
static sync_purpose purpose_of_sync(const log_file *log)
{
    if (!log->is_wal || log->write_end == WAL_HEADER_SIZE)
        return SYNC_OTHERWISE;
    return log->write_end ? SYNC_FOR_WAL_COMMIT : SYNC_FOR_CHECKPOINT;
}

/* Whole frames that are still deferred belong to no commit, and a checkpoint must not fail for
 * them: it may be what frees the disk. */
static int log_sync(sqlite3_file *file, int flags)
{
    log_file *log = (log_file *)file;
    bool whole_frames =
        log->is_wal && log->owner &&
        log->buffer.length % (log->owner->wal_page_size + WAL_FRAME_HEADER_SIZE) == 0;
    if (log->is_wal && log->owner && log->owner->events->wal_is_durable(log->owner))
        return SQLITE_OK;
    early_write_back_reset(&log->write_back);
    int result = whole_frames ? SQLITE_OK : log_file_flush(log);
    uint64_t began = stopwatch_start(log->buffer.watch);
    if (result == SQLITE_OK)
        result = log->lower->pMethods->xSync(log->lower, flags);
    stopwatch_stop_sync(log->buffer.watch, purpose_of_sync(log), began);
    log->is_synced |= result == SQLITE_OK;
    if (log->is_wal && log->owner && result != SQLITE_OK)
        log->owner->wal_has_failed = true;
    return result;
}

static int log_size(sqlite3_file *file, sqlite3_int64 *size)
{
    log_file *log = (log_file *)file;
    log->size_asked = !log->is_wal && write_buffer_is_pending(&log->buffer);
    return write_buffer_file_size(&log->buffer, log->lower, size);
}

static void set_wal(log_owner *owner, log_file *wal)
{
    ASSERT(W8, !wal || !owner->spills.count);
    spills_end_transaction(&owner->spills);
    owner->wal = wal;
    owner->wal_page_size = 0;
    owner->events->wal_changed(owner);
}

static int log_close(sqlite3_file *file)
{
    log_file *log = (log_file *)file;
    if (log->owner && log->is_wal)
        set_wal(log->owner, NULL);
    else if (log->owner)
        log->owner->journal = NULL;
    int result = log->lower->pMethods ? log->lower->pMethods->xClose(log->lower) : SQLITE_OK;
    write_buffer_clear(&log->buffer);
    sqlite3_free_filename((char *)log->own_name);
    free(log->lower);
    return result;
}

static sqlite3_file *lower_of(sqlite3_file *file)
{
    return ((log_file *)file)->lower;
}

static int log_lock(sqlite3_file *file, int level)
{
    return lower_of(file)->pMethods->xLock(lower_of(file), level);
}

static int log_unlock(sqlite3_file *file, int level)
{
    return lower_of(file)->pMethods->xUnlock(lower_of(file), level);
}

static int log_check_reserved(sqlite3_file *file, int *reserved)
{
    return lower_of(file)->pMethods->xCheckReservedLock(lower_of(file), reserved);
}

static int log_control(sqlite3_file *file, int operation, void *argument)
{
    return lower_of(file)->pMethods->xFileControl(lower_of(file), operation, argument);
}

static int log_sector_size(sqlite3_file *file)
{
    return sector_size_of(lower_of(file));
}

static int log_characteristics(sqlite3_file *file)
{
    return lower_of(file)->pMethods->xDeviceCharacteristics(lower_of(file));
}

static const sqlite3_io_methods log_methods = {
    .iVersion = 1,
    .xClose = log_close,
    .xRead = log_read,
    .xWrite = log_write,
    .xTruncate = log_truncate,
    .xSync = log_sync,
    .xFileSize = log_size,
    .xLock = log_lock,
    .xUnlock = log_unlock,
    .xCheckReservedLock = log_check_reserved,
    .xFileControl = log_control,
    .xSectorSize = log_sector_size,
    .xDeviceCharacteristics = log_characteristics,
};

int log_file_open(log_owner *owner, sqlite3_vfs *parent, const char *name, const char *own_name,
                  sqlite3_file *file, int flags, int *out_flags)
{
    log_file *log = (log_file *)file;
    *log = (log_file){.name = name, .own_name = own_name, .is_wal = flags & SQLITE_OPEN_WAL};
    log->lower = calloc(1, (size_t)segmented_file_size(parent));
    if (!log->lower) {
        sqlite3_free_filename((char *)own_name);
        return SQLITE_NOMEM;
    }
    int result = flags & SQLITE_OPEN_SUPER_JOURNAL
                     ? segmented_open_super_journal(parent, name, log->lower, flags, out_flags)
                     : parent->xOpen(parent, name, log->lower, flags, out_flags);
    if (result != SQLITE_OK) {
        log_close(file);
        return result;
    }

    log->base.pMethods = &log_methods;
    /* A second handle on a file that its database has open just passes everything on. */
    if (owner && !(log->is_wal ? owner->wal : owner->journal)) {
        log->owner = owner;
        log->buffer.watch = owner->watch;
        if (log->is_wal)
            set_wal(owner, log);
        else
            owner->journal = log;
    }
    return SQLITE_OK;
}

static void disown(log_file *log)
{
    if (!log)
        return;
    log->owner = NULL;
    log->buffer.watch = NULL;
}

void log_owner_leave(log_owner *owner)
{
    spills_end_transaction(&owner->spills);
    disown(owner->journal);
    disown(owner->wal);
}
