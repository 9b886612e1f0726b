#include "vfs/database/write.h"
#include "vfs/base/pcache_link.h"

static void note_write(database *db, const void *data, size_t length, sqlite3_int64 offset,
                       int result)
{
    bool may_add = length && !db->logs.wal && coherence_pages(db->coherence) &&
                   placement_gives_frame(&db->placement, (uint32_t)((size_t)offset / length + 1),
                                         PAGE_WRITTEN, true);
    usage_count(&stopwatch_counts(&db->watch)->writes, result == SQLITE_OK);
    coherence_wrote(db->coherence, data, (int)length, offset, result, may_add);
}

/* The pool takes the pages only once the file has them, so it never shows anything else. */
static int flush_run(database *db)
{
    write_buffer *run = &db->deferred;
    int result = log_file_flush(db->logs.journal);
    if (result != SQLITE_OK || !database_has_deferred(db) || log_owner_is_inherited(&db->logs))
        return result;
    ASSERT(W4, !db->logs.journal || !write_buffer_is_pending(&db->logs.journal->buffer) ||
                   db->logs.journal->abandoned);
    result = write_buffer_flush(run, db->lower.file);
    size_t page_size = coherence_page_size(db->coherence);
    for (size_t at = 0; at < run->length; at += page_size)
        note_write(db, run->bytes + at, run->length - at < page_size ? run->length - at : page_size,
                   run->offset + (sqlite3_int64)at, result);
    return result;
}

static int write_now(database *db, const void *data, int length, sqlite3_int64 offset)
{
    int result = flush_run(db);
    if (result != SQLITE_OK)
        return result;
    uint64_t began = stopwatch_start(&db->watch);
    result = lower_write(&db->lower, data, length, offset);
    stopwatch_stop(&db->watch, db->logs.wal ? TIME_CHECKPOINTING : TIME_WRITING, began);
    note_write(db, data, (size_t)length, offset, result);
    return result;
}

static int write_spilled_page(void *handle, const void *data, int length, sqlite3_int64 offset)
{
    database *db = handle;
    int result = coherence_changing(db->coherence, offset);
    return result == SQLITE_OK ? write_now(db, data, length, offset) : result;
}

int database_flush(database *db)
{
    int result = flush_run(db);
    return result == SQLITE_OK && database_has_spills(db) && !log_owner_is_inherited(&db->logs)
               ? spills_flush(&db->logs.spills)
               : result;
}

static bool may_keep_back(database *db)
{
    return db->locks.level == SQLITE_LOCK_EXCLUSIVE && coherence_header(db->coherence) &&
           lower_merges_writes(&db->lower);
}

/* Rule W8. The first page is never held, as the stamp and the journal mode are read from it. */
static int hold_or_flush(database *db, const void *data, size_t length, sqlite3_int64 offset,
                         bool is_page, bool *is_held)
{
    if (db->logs.wal)
        return SQLITE_OK;
    if (!is_page)
        return spills_flush(&db->logs.spills);
    bool is_spill = db->commit == COMMIT_NONE && offset > 0 && may_keep_back(db);
    return spills_offer(&db->logs.spills,
                        &(spill_target){length, 0, length, write_spilled_page, db}, data, offset,
                        is_spill ? SPILL_MAYBE_AGAIN : SPILL_NEVER_HELD, is_held);
}

/* A shim above that buffers writes hands them over only after the call to flush them. */
static bool may_defer(database *db, const void *data, int length, sqlite3_int64 offset)
{
    if (db->commit == COMMIT_NONE && coherence_begins_commit(db->coherence, data, length, offset))
        db->commit = COMMIT_WRITING;
    else if (offset < length)
        return false;
    return db->commit == COMMIT_WRITING && may_keep_back(db);
}

static int defer_or_write(database *db, const void *data, int length, sqlite3_int64 offset,
                          bool is_page)
{
    bool is_deferred = is_page && may_defer(db, data, length, offset);
    int result = SQLITE_OK;
    if (is_deferred && !write_buffer_continues(&db->deferred, offset, (size_t)length))
        result = flush_run(db);
    if (result == SQLITE_OK && is_deferred)
        result = write_buffer_reserve(&db->deferred, db->lower.file, offset, (size_t)length,
                                      &is_deferred);
    if (result != SQLITE_OK)
        return result;
    if (!is_deferred)
        return write_now(db, data, length, offset);
    write_buffer_append(&db->deferred, data, (size_t)length);
    return SQLITE_OK;
}

static void count_page(database *db, int length, sqlite3_int64 offset)
{
    uint32_t page = (uint32_t)(offset / length + 1);
    if (!db->logs.wal) {
        default_pager_write(&db->default_pager, page, (size_t)length);
        return;
    }
    default_pager_checkpoint(&db->default_pager, page, (size_t)length);
    if (db->logs.wal->is_synced && !db->rounds.is_copying)
        early_write_back_checkpoint(&db->checkpoint_write_back, &db->lower, (size_t)length,
                                    offset + length);
}

int database_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    database *db = database_of(file);
    log_owner_take_over(&db->logs);
    ring_forget(&db->lent);
    int result = coherence_changing(db->coherence, offset);
    if (result != SQLITE_OK)
        return result;
    if (!db->lower.bypass_reason)
        pcache_note_buffer(data, db->shared->trace_identity);

    bool is_page = (size_t)length == coherence_page_size(db->coherence) &&
                   !(offset & (length - 1)) && !db->lower.bypass_reason;
    bool is_held = false;
    result = hold_or_flush(db, data, (size_t)length, offset, is_page, &is_held);
    if (result == SQLITE_OK && !is_held)
        result = defer_or_write(db, data, length, offset, is_page);
    if (result == SQLITE_OK && is_page)
        count_page(db, length, offset);
    return result;
}

static int truncate_lower(void *handle, sqlite3_int64 size)
{
    database *db = handle;
    int result = log_file_flush(db->logs.journal);
    if (result == SQLITE_OK)
        result = coherence_changing(db->coherence, size);
    if (result != SQLITE_OK)
        return result;
    uint64_t began = stopwatch_start(&db->watch);
    result = write_buffer_truncate(&db->deferred, db->lower.file, size);
    stopwatch_stop(&db->watch, db->logs.wal ? TIME_CHECKPOINTING : TIME_WRITING, began);
    coherence_truncated(db->coherence, size);
    return result;
}

int database_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    database *db = database_of(file);
    log_owner_take_over(&db->logs);
    ring_forget(&db->lent);
    return db->logs.wal ? truncate_lower(db, size)
                        : spills_truncate(&db->logs.spills, size, truncate_lower, db);
}

int database_before_sync(database *db)
{
    db->commit = COMMIT_SYNCING;
    return database_flush(db);
}

static void forget_kept_back(database *db)
{
    write_buffer_clear(&db->deferred);
    if (!db->logs.wal)
        spills_end_transaction(&db->logs.spills);
}

int database_end_commit(database *db)
{
    db->commit = COMMIT_NONE;
    int result =
        database_has_deferred(db) || database_has_spills(db) ? database_flush(db) : SQLITE_OK;
    if (result == SQLITE_OK)
        forget_kept_back(db);
    return result;
}

/* Pages are left only by a failure, which SQLite has been told of. */
void database_end_writing(database *db)
{
    if (database_end_commit(db) != SQLITE_OK)
        forget_kept_back(db);
}
