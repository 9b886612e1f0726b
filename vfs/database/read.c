#include "vfs/database/read.h"
#include "vfs/base/pcache_link.h"
#include "vfs/coherence/tag.h"
#include "vfs/prefetch/btree.h"

#define MOST_CELLS_TO_PREFETCH 64

/* Unpins a version that is only in the WAL. Returns true if it is newer than the file's, so that
 * it should stay although this reader, with its older snapshot, cannot use it. */
static bool pass_over(database *db, bufpool_frame *frame)
{
    uint64_t tag = bufpool_frame_tag(frame);
    bufpool_frame_unpin(frame, false);
    return TAG_VERSION_OF(tag) >
           TAG_VERSION(db->coherence.wal.seen.generation, db->coherence.wal.seen.header.backfill);
}

__attribute__((noinline)) static int load_page(database *db, uint32_t page, bufpool_frame **frame)
{
    pool_view *view = &db->coherence.view;
    bool newer = *frame && pass_over(db, *frame);
    if (*frame && !newer)
        bufpool_pages_discard(view->pages, page, page);
    *frame = NULL;
    if (newer || !view_may_fill(view))
        return SQLITE_OK;
    if (atomic_load_explicit(&view->shared->warm_start_due, memory_order_relaxed))
        warm_start(database_warm_source(db));

    meter_tick(&db->meter);
    uint64_t began = read_ahead_before_miss(&db->read_ahead);
    int result = page_store_load(&db->store, page, frame);
    if (!*frame)
        return result;
    /* A commit may have put its version there first. */
    if (bufpool_frame_tag(*frame) & TAG_NOT_IN_FILE) {
        bufpool_frame_unpin(*frame, false);
        *frame = NULL;
        return SQLITE_OK;
    }
    read_ahead_after_miss(&db->read_ahead, page, bufpool_frame_data(*frame), began);
    return SQLITE_OK;
}

static inline bool is_file_version(const bufpool_frame *frame)
{
    return frame && !(bufpool_frame_tag(frame) & TAG_NOT_IN_FILE);
}

static inline void count_hit(database *db, uint32_t page, bufpool_access access,
                             bufpool_frame *frame)
{
    bufpool_frame_touch(frame, access);
    if (db->read_ahead.watch_hits)
        read_ahead_after_hit(&db->read_ahead, page, bufpool_frame_data(frame));
}

/* With a usable view: pins the file's version of the page, reading it if need be. Sets `*frame` to
 * NULL if the pool cannot serve it. */
static int pin_page(database *db, uint32_t page, bufpool_access access, bufpool_frame **frame)
{
    pool_view *view = &db->coherence.view;
    *frame = bufpool_page_find(view->pages, page);
    if (!is_file_version(*frame))
        return load_page(db, page, frame);
    count_hit(db, page, access, *frame);
    return SQLITE_OK;
}

static int read_in_page(database *db, void *out, size_t length, sqlite3_int64 offset)
{
    pool_view *view = &db->coherence.view;
    uint32_t page = (uint32_t)view_page_at(view, offset);
    bufpool_frame *frame;
    default_pager_copy(&db->default_pager, page, view->page_size);
    int result = pin_page(db, page, view_note_request(view, &db->recent, page), &frame);
    if (frame) {
        memcpy(out, (char *)bufpool_frame_data(frame) + view_offset_in_page(view, offset), length);
        bufpool_frame_unpin(frame, false);
    } else if (result == SQLITE_OK) {
        result = lower_read(&db->lower, out, (int)length, offset);
        if (result == SQLITE_OK) {
            bufpool_file_count_read(view->pages, page);
            view_count_reads(view, 1);
        }
    }
    return result;
}

static bool has_page_number(const database *db, sqlite3_int64 offset)
{
    const pool_view *view = &db->coherence.view;
    return (uint64_t)offset >> view->page_shift < UINT32_MAX - 1;
}

/* In a file that is pooled, this is how SQLite reads page 1 to learn that there is a WAL. */
static int read_past_pool(database *db, void *out, int length, sqlite3_int64 offset)
{
    const pool_view *view = &db->coherence.view;
    int result = lower_read(&db->lower, out, length, offset);
    const char *note = view->shared->note;
    if (note)
        meter_note(&db->meter, note);
    else if (result == SQLITE_OK && !view->shared->bypass_reason && is_page_size((uint64_t)length))
        view_count_read_past(view, (uint32_t)(offset / length + 1), (size_t)length);
    return result;
}

int database_read(sqlite3_file *file, void *out, int length, sqlite3_int64 offset)
{
    database *db = database_of(file);
    pool_view *view = &db->coherence.view;
    if (offset + length <= db->tuning.mapped)
        return lower_read(&db->lower, out, length, offset);
    /* Opening reads the header. An immutable file's one look at the stamp waits for a query. */
    if (view->state == VIEW_UNCHECKED && db->locks.level == SQLITE_LOCK_NONE &&
        length == DATABASE_HEADER_SIZE)
        return lower_read(&db->lower, out, length, offset);
    bool usable;
    int result = coherence_ensure(&db->coherence, &usable);
    if (result != SQLITE_OK)
        return result;
    if (!usable || !has_page_number(db, offset + length))
        return read_past_pool(db, out, length, offset);
    if (db->meter.note && !db->tuning.mapped)
        meter_note(&db->meter, NULL);
    /* SQLite's own look at the change counter. */
    if (view->state == VIEW_STABLE && !db->logs.wal && offset + length <= DATABASE_HEADER_SIZE) {
        memcpy(out, db->coherence.journal.header + offset, (size_t)length);
        return SQLITE_OK;
    }

    pcache_note_buffer(out, view->shared->trace_identity);
    bool is_short = false;
    for (size_t done = 0, part; done < (size_t)length; done += part) {
        sqlite3_int64 at = offset + (sqlite3_int64)done;
        part = view->page_size - view_offset_in_page(view, at);
        part = part < (size_t)length - done ? part : (size_t)length - done;
        result = read_in_page(db, (char *)out + done, part, at);
        if (result != SQLITE_OK && result != SQLITE_IOERR_SHORT_READ)
            return result;
        is_short |= result != SQLITE_OK;
    }
    return is_short ? SQLITE_IOERR_SHORT_READ : SQLITE_OK;
}

/* Whether SQLite may have changed pages of its own, which it looks for only after asking us. */
static bool may_be_writing(const database *db)
{
    return db->locks.level > SQLITE_LOCK_SHARED ||
           (db->locks.exclusive_wal & WAL_SLOT(WAL_LOCK_WRITE));
}

/* SQLite is about to visit a table leaf's rows, one cache miss after another. Asking the processor
 * for all of them now lets those misses overlap. With more rows, it keeps up by itself.
 * GCC drops a call to a function that only prefetches, unless it is inlined. */
__attribute__((always_inline)) static inline void prefetch_rows(const unsigned char *page)
{
    uint32_t cells = read_u16(page + 3);
    if (page[0] != BTREE_TABLE_LEAF || cells > MOST_CELLS_TO_PREFETCH)
        return;
    for (const unsigned char *pointer = page + 8; cells--; pointer += 2)
        __builtin_prefetch(page + read_u16(pointer));
}

/* `frame` is NULL, or a pinned version that is not the file's. */
__attribute__((noinline)) static int fetch_absent(database *db, uint32_t page, bufpool_frame *frame,
                                                  void **out)
{
    pool_view *view = &db->coherence.view;
    int result = SQLITE_OK;
    if (may_be_writing(db)) {
        if (frame)
            bufpool_frame_unpin(frame, false);
    } else {
        result = load_page(db, page, &frame);
        if (frame)
            *out = lent_add(&db->lent, frame);
    }
    if (*out) {
        view_note_request(view, &db->recent, page);
        default_pager_request(&db->default_pager, page);
    }
    return result;
}

/* With `*out` NULL, SQLite falls back to its own cache and xRead. */
int database_fetch(sqlite3_file *file, sqlite3_int64 offset, int length, void **out)
{
    database *db = database_of(file);
    pool_view *view = &db->coherence.view;
    if (offset + length <= db->tuning.mapped)
        return db->lower.file->pMethods->xFetch(db->lower.file, offset, length, out);
    bool usable;
    int result = coherence_ensure(&db->coherence, &usable);
    *out = NULL;
    if (!usable || !view_is_one_page(view, length, offset) || !has_page_number(db, offset) ||
        db->lent.count == MOST_LENT_PAGES || !default_pager_wants_loans(&db->default_pager))
        return result;

    uint32_t page = (uint32_t)view_page_at(view, offset);
    bufpool_frame *frame = bufpool_page_find(view->pages, page);
    if (!is_file_version(frame))
        return fetch_absent(db, page, frame, out);
    *out = lent_add(&db->lent, frame);
    __builtin_prefetch(*out);
    bufpool_access access = view_note_request(view, &db->recent, page);
    count_hit(db, page, access, frame);
    if (access != BUFPOOL_REPEAT)
        prefetch_rows(*out);
    default_pager_request(&db->default_pager, page);
    return SQLITE_OK;
}

/* Without `data`, SQLite asks for a mapping to be dropped. */
int database_unfetch(sqlite3_file *file, sqlite3_int64 offset, void *data)
{
    database *db = database_of(file);
    return lent_take_back(&db->lent, data) || !db->tuning.mapped
               ? SQLITE_OK
               : db->lower.file->pMethods->xUnfetch(db->lower.file, offset, data);
}

/* A checkpoint changes the size before it changes the stamp, but none runs while a reader holds
 * the first read lock, and only such a reader has no other way to know the size. */
static bool stamp_covers_size(const database *db)
{
    const pool_view *view = &db->coherence.view;
    return coherence_is_current(&db->coherence) &&
           (view->state == VIEW_STABLE || (db->locks.shared_wal & WAL_SLOT(WAL_LOCK_READ_0)));
}

int database_file_size(sqlite3_file *file, sqlite3_int64 *size)
{
    database *db = database_of(file);
    pool_view *view = &db->coherence.view;
    bool covered = stamp_covers_size(db);
    if (covered && view->known_size >= 0) {
        *size = view->known_size;
        return SQLITE_OK;
    }
    int result = lower_size(&db->lower, size);
    if (result != SQLITE_OK)
        return result;
    sqlite3_int64 deferred_end = (sqlite3_int64)db->deferred.last << view->page_shift;
    if (*size < deferred_end)
        *size = deferred_end;
    if (covered)
        view_remember_size(view, *size);
    return SQLITE_OK;
}

/* The page's newest frame, if our locks keep the WAL from being restarted under us. */
static uint32_t frame_in_wal(database *db, uint32_t page)
{
    pool_view *view = &db->coherence.view;
    wal_header header;
    bool protected =
        db->locks.shared_wal >> WAL_LOCK_READ_1 || db->locks.level == SQLITE_LOCK_EXCLUSIVE;
    return view->state == VIEW_WAL && db->logs.wal && protected &&
                   wal_index_header(&db->coherence.wal.index, &header)
               ? wal_index_frame(&db->coherence.wal.index, &header, page)
               : 0;
}

static bool load_for_warming(void *handle, uint32_t page, void *copy, int *result)
{
    database *db = handle;
    pool_view *view = &db->coherence.view;
    uint32_t wal_frame = frame_in_wal(db, page);
    if (wal_frame)
        return wal_pages_read(&db->wal_pages, copy, (int)view->page_size,
                              wal_frame_offset(wal_frame, view->page_size) + WAL_FRAME_HEADER_SIZE,
                              result) &&
               *result == SQLITE_OK;

    bool usable;
    bufpool_frame *frame = NULL;
    *result = coherence_ensure(&db->coherence, &usable);
    if (usable)
        *result = pin_page(db, page, BUFPOOL_REPEAT, &frame);
    if (!frame)
        return false;
    memcpy(copy, bufpool_frame_data(frame), view->page_size);
    bufpool_frame_unpin(frame, false);
    return true;
}

warm_source database_warm_source(database *db)
{
    return (warm_source){&db->coherence, &db->read_ahead, db, load_for_warming};
}
