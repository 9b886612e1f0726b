#include "vfs/database/read.h"
#include "bufpool/base/per_thread.h"
#include "bufpool/cache.h"
#include "bufpool/trace.h"
#include "vfs/base/pcache_link.h"
#include "vfs/base/verify.h"
#include "vfs/database/miss.h"
#include "vfs/prefetch/btree.h"

#define MOST_LINES_TO_PREFETCH 64

static inline uint32_t page_at(sqlite3_int64 offset, size_t page_size)
{
    return (uint32_t)((uint64_t)offset >> __builtin_ctzl(page_size)) + 1;
}

static inline bool has_page_number(sqlite3_int64 offset, size_t page_size)
{
    return (uint64_t)offset >> __builtin_ctzl(page_size) < UINT32_MAX - 1;
}

/* Notes a request for the page, and says whether it is a new use. */
static inline bufpool_access note_request(database *db, uint32_t page, size_t page_size)
{
    bufpool_access access = recent_note(&db->recent, page);
    if (atomic_load_explicit(&runtime.tracing, memory_order_relaxed))
        trace_record(db->shared->trace_identity, page, page_size, access == BUFPOOL_REPEAT);
    return access;
}

static inline void count_hit(database *db, uint32_t page, bufpool_access access,
                             bufpool_frame *frame, const unsigned char *data)
{
    bufpool_frame_touch(frame, access);
    db->placement.leaf_hits += access != BUFPOOL_REPEAT && !btree_type_is_interior(data[0]);
    if (db->read_ahead.watch_hits)
        read_ahead_after_hit(&db->read_ahead, page, data);
}

__attribute__((noinline)) static bufpool_frame *find_and_time(database *db, uint32_t page)
{
    uint64_t began = stopwatch_start(&db->watch);
    bufpool_frame *frame = coherence_find(db->coherence, page);
    stopwatch_stop(&db->watch, TIME_READING, began);
    return frame;
}

/* While read-ahead is awake, this may wait for a page that is on its way. */
static inline bufpool_frame *find_page(database *db, uint32_t page)
{
    return db->read_ahead.watch_hits ? find_and_time(db, page)
                                     : coherence_find(db->coherence, page);
}

/* For a page, 0 if unknown, that the pool could not have had. */
static void count_read_past(database *db, uint32_t page, size_t page_size)
{
    default_pager_copy(&db->default_pager, page, page_size);
    meter_count_reads(&db->meter, 1);
}

/* The saved list of hot pages is loaded at a file's first miss. */
static bool warm_start_is_due(const database *db)
{
    return atomic_load_explicit(&db->shared->warm_start_due, memory_order_relaxed);
}

static int read_in_page(database *db, void *out, size_t length, sqlite3_int64 offset,
                        size_t page_size)
{
    uint32_t page = page_at(offset, page_size);
    default_pager_copy(&db->default_pager, page, page_size);
    bufpool_access access = note_request(db, page, page_size);
    bufpool_frame *frame = find_page(db, page);
    int result = SQLITE_OK;
    if (!frame && warm_start_is_due(db))
        warm_start(database_warm_source(db));
    if (frame)
        count_hit(db, page, access, frame, bufpool_frame_data(frame));
    else if (miss_gets_frame(db, page, PAGE_FROM_FILE))
        result = miss_into_frame(db, page, &frame);

    if (frame) {
        memcpy(out, (char *)bufpool_frame_data(frame) + ((size_t)offset & (page_size - 1)), length);
        bufpool_frame_unpin(frame, false);
    } else if (result == SQLITE_OK) {
        result = miss_past_pool(db, page, out, length, offset);
    }
    if (result == SQLITE_OK)
        VERIFY_BYTES(db->lower.file, out, (int)length, offset);
    return result;
}

/* In a file that is pooled, this is how SQLite reads page 1 to learn that there is a WAL. */
static int read_past_pool(database *db, void *out, int length, sqlite3_int64 offset)
{
    uint64_t began = stopwatch_start_read(&db->watch);
    int result = lower_read(&db->lower, out, length, offset);
    stopwatch_stop_read(&db->watch, TIME_READING, began);
    const char *note = shared_pages_note(db->shared->pages);
    if (note)
        meter_note(&db->meter, note);
    else if (result == SQLITE_OK && !db->lower.bypass_reason && is_page_size((uint64_t)length))
        count_read_past(db, page_at(offset, (size_t)length), (size_t)length);
    return result;
}

static int read_database(database *db, void *out, int length, sqlite3_int64 offset)
{
    /* Opening reads the header. An immutable file's one look at the stamp waits for a query. */
    bool is_opening = db->locks.level == SQLITE_LOCK_NONE && length == DATABASE_HEADER_SIZE;
    if (is_opening || offset + length <= db->tuning.mapped || database_has_deferred(db))
        return write_buffer_read(&db->deferred, db->lower.file, out, length, offset);
    int result = SQLITE_OK;
    size_t page_size = coherence_look(db->coherence, &result);
    if (result != SQLITE_OK)
        return result;
    if (!page_size || !has_page_number(offset + length, page_size))
        return read_past_pool(db, out, length, offset);
    if (db->meter.note && !db->tuning.mapped)
        meter_note(&db->meter, NULL);
    /* SQLite's own look at the change counter. */
    if (offset + length <= DATABASE_HEADER_SIZE && coherence_header(db->coherence)) {
        memcpy(out, coherence_header(db->coherence) + offset, (size_t)length);
        VERIFY_BYTES(db->lower.file, out, length, offset);
        return SQLITE_OK;
    }

    pcache_note_buffer(out, db->shared->trace_identity);
    bool is_short = false;
    for (size_t done = 0, part; done < (size_t)length; done += part) {
        sqlite3_int64 at = offset + (sqlite3_int64)done;
        part = page_size - ((size_t)at & (page_size - 1));
        part = part < (size_t)length - done ? part : (size_t)length - done;
        result = read_in_page(db, (char *)out + done, part, at, page_size);
        if (result != SQLITE_OK && result != SQLITE_IOERR_SHORT_READ)
            return result;
        is_short |= result != SQLITE_OK;
    }
    return is_short ? SQLITE_IOERR_SHORT_READ : SQLITE_OK;
}

/* Returns false to leave the read to the file. */
static bool read_committed(database *db, void *out, int length, sqlite3_int64 offset, int *result)
{
    /* A checkpoint's reads are no requests of the SQL's, and say nothing about what is hot. */
    bool is_request = !db->is_checkpointing;
    uint32_t wal_frame;
    uint32_t page = coherence_look_in_wal(db->coherence, length, offset, &wal_frame);
    if (wal_frame && !page && is_request)
        count_read_past(db, 0, (size_t)length);
    if (!page)
        return false;
    bufpool_access access = is_request ? note_request(db, page, (size_t)length) : BUFPOOL_REPEAT;
    if (is_request)
        default_pager_copy(&db->default_pager, page, (size_t)length);
    pcache_note_buffer(out, db->shared->trace_identity);

    sqlite3_file *wal = db->logs.wal->lower;
    bufpool_frame *frame = coherence_find_in_wal(db->coherence, page, wal_frame);
    uint64_t began = frame ? 0 : stopwatch_start_read(&db->watch);
    *result = frame ? SQLITE_OK : wal->pMethods->xRead(wal, out, length, offset);
    stopwatch_stop_read(&db->watch, is_request ? TIME_READING : TIME_CHECKPOINTING, began);
    if (frame) {
        memcpy(out, bufpool_frame_data(frame), (size_t)length);
        if (is_request)
            bufpool_frame_touch(frame, access);
        bufpool_frame_unpin(frame, false);
        VERIFY_BYTES(wal, out, length, offset);
    } else if (*result == SQLITE_OK && is_request) {
        bool gets_frame =
            lower_reads_as_opened(&db->lower) && miss_gets_frame(db, page, PAGE_FROM_WAL);
        miss_count(db, page, gets_frame);
        if (gets_frame)
            coherence_read_from_wal(db->coherence, page, wal_frame, out);
    }
    return true;
}

static int read_wal(database *db, void *out, int length, sqlite3_int64 offset)
{
    int result;
    return read_committed(db, out, length, offset, &result)
               ? result
               : write_buffer_read(&db->logs.wal->buffer, db->logs.wal->lower, out, length, offset);
}

/* Rule W8: held pages lie over the file's. A WAL frame's page number is not known here. */
static int read_with_spills(database *db, void *out, int length, sqlite3_int64 offset,
                            int (*read)(database *, void *, int, sqlite3_int64))
{
    const spills *held = &db->logs.spills;
    size_t copied = spills_overlay(held, out, (size_t)length, offset);
    if (copied == (size_t)length) {
        size_t page_size = held->target.page_size;
        uint32_t page = db->logs.wal ? 0 : page_at(offset, page_size);
        default_pager_copy(&db->default_pager, page, page_size);
        cache_count_hit(held->file);
        pcache_note_buffer(out, db->shared->trace_identity);
        return SQLITE_OK;
    }
    int result = read(db, out, length, offset);
    if (copied)
        spills_overlay(held, out, (size_t)length, offset);
    return result;
}

int database_read(sqlite3_file *file, void *out, int length, sqlite3_int64 offset)
{
    database *db = database_of(file);
    return database_has_spills(db) ? read_with_spills(db, out, length, offset, read_database)
                                   : read_database(db, out, length, offset);
}

int database_read_wal(database *db, void *out, int length, sqlite3_int64 offset)
{
    return db->logs.spills.count ? read_with_spills(db, out, length, offset, read_wal)
                                 : read_wal(db, out, length, offset);
}

/* SQLite is about to visit a leaf's rows or to search them, one cache miss after another. Asking
 * the processor for all of them now lets those misses overlap, as they do in stock's copy.
 * GCC drops a call to a function that only prefetches, unless it is inlined. */
__attribute__((always_inline)) static inline void prefetch_rows(const unsigned char *page,
                                                                size_t page_size)
{
    uint32_t cells = read_u16(page + 3);
    if (!btree_type_is_leaf(page[0]))
        return;
    if (cells <= MOST_LINES_TO_PREFETCH) {
        for (const unsigned char *pointer = page + 8; cells--; pointer += 2)
            __builtin_prefetch(page + read_u16(pointer));
    } else if (page_size <= (size_t)MOST_LINES_TO_PREFETCH * CACHE_LINE) {
        for (size_t at = CACHE_LINE; at < page_size; at += CACHE_LINE)
            __builtin_prefetch(page + at);
    }
}

/* A writer is lent nothing new, since SQLite looks for its own changed copy only after asking us.
 */
__attribute__((noinline)) static int lend_absent(database *db, uint32_t page, size_t page_size,
                                                 void **out)
{
    if (database_may_be_writing(db))
        return SQLITE_OK;
    if (warm_start_is_due(db))
        warm_start(database_warm_source(db));
    sqlite3_int64 offset = ((sqlite3_int64)page - 1) * (sqlite3_int64)page_size;
    mapped_expect(&db->placement.mapped, (uint64_t)offset);
    bufpool_frame *frame = NULL;
    int result = SQLITE_OK;
    void *data = ring_find(&db->lent, page);
    if (data) {
        cache_count_hit(coherence_pages(db->coherence));
    } else if (miss_gets_frame(db, page, PAGE_FROM_FILE) ||
               !(data = ring_take(&db->lent, page_size))) {
        result = miss_into_frame(db, page, &frame);
        data = frame ? bufpool_frame_data(frame) : NULL;
    } else {
        result = miss_past_pool(db, page, data, page_size, offset);
        if (result != SQLITE_OK)
            return result == SQLITE_IOERR_SHORT_READ ? SQLITE_OK : result;
        ring_note(&db->lent, page);
    }
    if (data) {
        *out = lent_add(&db->lent, page, frame, data);
        note_request(db, page, page_size);
        default_pager_request(&db->default_pager, page);
        VERIFY_BYTES(db->lower.file, data, (int)page_size, offset);
    }
    return result;
}

/* With `*out` NULL, SQLite falls back to its own cache and xRead. */
int database_fetch(sqlite3_file *file, sqlite3_int64 offset, int length, void **out)
{
    database *db = database_of(file);
    *out = NULL;
    if (database_has_deferred(db) ||
        (database_has_spills(db) && spills_have(&db->logs.spills, offset)))
        return SQLITE_OK;
    if (offset + length <= db->tuning.mapped)
        return db->lower.file->pMethods->xFetch(db->lower.file, offset, length, out);
    int result = SQLITE_OK;
    size_t page_size = coherence_look(db->coherence, &result);
    if ((size_t)length != page_size || ((size_t)offset & (page_size - 1)) ||
        !has_page_number(offset, page_size) || db->lent.count == MOST_LENT_PAGES ||
        !default_pager_wants_loans(&db->default_pager))
        return result;

    uint32_t page = page_at(offset, page_size);
    bufpool_frame *frame = find_page(db, page);
    if (!frame)
        return lend_absent(db, page, page_size, out);
    *out = lent_add(&db->lent, page, frame, bufpool_frame_data(frame));
    __builtin_prefetch(*out);
    bufpool_access access = note_request(db, page, page_size);
    count_hit(db, page, access, frame, *out);
    if (access != BUFPOOL_REPEAT)
        prefetch_rows(*out, page_size);
    default_pager_request(&db->default_pager, page);
    VERIFY_LOAN(db->lower.file, *out, length, offset, database_may_be_writing(db));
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

int database_file_size(sqlite3_file *file, sqlite3_int64 *size)
{
    database *db = database_of(file);
    return database_has_deferred(db) ? write_buffer_file_size(&db->deferred, db->lower.file, size)
                                     : coherence_file_size(db->coherence, size);
}

static bool load_for_warming(void *handle, uint32_t page, void *copy, int *result)
{
    database *db = handle;
    *result = SQLITE_OK;
    size_t page_size = coherence_look(db->coherence, result);
    uint32_t wal_frame = page_size ? coherence_newest_wal_frame(db->coherence, page) : 0;
    placement_begin_transaction(&db->placement); /* so that no amount is too large */
    if (wal_frame)
        return read_committed(db, copy, (int)page_size,
                              wal_frame_offset(wal_frame, page_size) + WAL_FRAME_HEADER_SIZE,
                              result) &&
               *result == SQLITE_OK;

    db->shared->habits.was_warmed = true;
    bufpool_frame *frame = page_size ? coherence_find(db->coherence, page) : NULL;
    if (frame)
        count_hit(db, page, BUFPOOL_REPEAT, frame, bufpool_frame_data(frame));
    else if (page_size)
        *result = miss_into_frame(db, page, &frame);
    if (!frame)
        return false;
    memcpy(copy, bufpool_frame_data(frame), page_size);
    bufpool_frame_unpin(frame, false);
    return true;
}

warm_source database_warm_source(database *db)
{
    return (warm_source){db->coherence, db->shared, &db->read_ahead, db, load_for_warming};
}
