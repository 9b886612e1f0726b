#include "vfs/database/write.h"
#include "vfs/base/pcache_link.h"

void database_end_writing(database *db)
{
    deferred_end(&db->deferred);
    coherence_end_changes(&db->coherence);
}

static void note_checkpointed(database *db, uint32_t page, const void *data)
{
    pool_view *view = &db->coherence.view;
    if (db->logs.wal && db->logs.wal->is_synced && !db->rounds.is_copying)
        early_write_back_checkpoint(&db->checkpoint_write_back, &db->lower, view->page_size,
                                    (sqlite3_int64)page << view->page_shift);
    wal_pages_checkpointed(&db->wal_pages, page, data);
}

int database_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    database *db = database_of(file);
    pool_view *view = &db->coherence.view;
    log_owner_take_over(&db->logs);
    bool usable;
    int result = coherence_ensure(&db->coherence, &usable);
    /* The journal's record of a page must reach the file before the page does. */
    if (result == SQLITE_OK)
        result = log_file_flush(db->logs.journal);
    if (result != SQLITE_OK)
        return result;
    bool has_wal = view_has_wal(view);
    if (!view->shared->bypass_reason)
        pcache_note_buffer(data, view->shared->trace_identity);
    coherence_begin_change(&db->coherence, offset);

    if (view->state == VIEW_BYPASS ||
        (!has_wal && !journal_watch_keeps_format(&db->coherence.journal, data, length, offset))) {
        result = deferred_write_now(&db->deferred, data, length, offset);
        if (!has_wal && offset < DATABASE_HEADER_SIZE && !db->deferred.count)
            coherence_start_over(&db->coherence);
        return result;
    }

    uint32_t page = (uint32_t)view_page_at(view, offset);
    bool is_page = view_is_one_page(view, length, offset);
    if (is_page && !has_wal)
        default_pager_write(&db->default_pager, page, view->page_size);
    else if (is_page)
        default_pager_checkpoint(&db->default_pager, page, view->page_size);
    bool begins_commit =
        is_page && !has_wal && journal_watch_begins_commit(&db->coherence.journal, data, offset);
    if (is_page && deferred_accepts(&db->deferred, begins_commit)) {
        result = deferred_write_later(&db->deferred, page, data);
    } else if ((result = deferred_flush(&db->deferred)) == SQLITE_OK) {
        result = deferred_write_now(&db->deferred, data, length, offset);
        /* Another parent may have changed the bytes on their way, as one that adds checksums does
         * in place, so what the pool keeps is taken after the write. */
        if (result != SQLITE_OK || !is_page)
            bufpool_pages_discard(view->pages, view_page_at(view, offset),
                                  view_page_at(view, offset + length - 1));
        else if (has_wal)
            note_checkpointed(db, page, data);
        else
            (void)bufpool_page_put(view->pages, page, data, 0, NULL);
    }
    if (result == SQLITE_OK && offset == 0 && !has_wal)
        journal_watch_header_written(&db->coherence.journal, data);
    return result;
}

int database_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    database *db = database_of(file);
    pool_view *view = &db->coherence.view;
    log_owner_take_over(&db->logs);
    bool usable;
    int result = coherence_ensure(&db->coherence, &usable);
    bool pooled = view->state != VIEW_BYPASS;
    /* A page that is cut in two must be in the file first. */
    if (result == SQLITE_OK)
        result = pooled && view_offset_in_page(view, size) ? deferred_flush(&db->deferred)
                                                           : log_file_flush(db->logs.journal);
    if (result != SQLITE_OK)
        return result;

    bool has_wal = view_has_wal(view);
    coherence_begin_change(&db->coherence, size);
    result = db->lower.file->pMethods->xTruncate(db->lower.file, size);
    if (pooled) {
        uint64_t first = view_page_at(view, size);
        deferred_release(&db->deferred, first, UINT32_MAX);
        bufpool_pages_discard(view->pages, first, BUFPOOL_INVALID_PAGE);
    }
    /* This is a checkpoint's last change. In exclusive locking mode no unlock follows it. */
    if (has_wal)
        times_watch_end_writes(&db->coherence.times);
    else if (size < DATABASE_HEADER_SIZE)
        coherence_start_over(&db->coherence);
    return result;
}
