/* Reading a database through the pool, by copy (xRead) and without one (xFetch). */
#include "bufpool/trace.h"
#include "vfs/btree.h"
#include "vfs/database.h"
#include "vfs/descriptor.h"
#include "vfs/pcache.h"
#include "vfs/read_ahead.h"
#include "vfs/runtime.h"
#include "vfs/warm.h"

#define MOST_CELLS_TO_PREFETCH 64

inline bufpool_access database_note_request(database *db, uint32_t page)
{
    bufpool_access access = recent_note(&db->recent, page);
    if (atomic_load_explicit(&runtime.tracing, memory_order_relaxed))
        trace_record(db->shared->trace_identity, page, db->page_size, access == BUFPOOL_REPEAT);
    return access;
}

bool database_may_fill(database *db)
{
    if (db->filling == FILLING_UNKNOWN)
        db->filling = !db->merges_writes || db->segmented ||
                              descriptor_replaced_read(db->parent) == db->shared->parent ||
                              db->shared->parent == db->parent
                          ? FILLING_ALLOWED
                          : FILLING_REFUSED;
    return db->filling == FILLING_ALLOWED;
}

/* Unpins a version that is only in the WAL. Returns true if it is newer than the file's, so that
 * it should stay although this reader, with its older snapshot, cannot use it. */
static bool pass_over(database *db, bufpool_frame *frame)
{
    uint64_t tag = bufpool_frame_tag(frame);
    bufpool_frame_unpin(frame, false);
    return TAG_VERSION_OF(tag) > TAG_VERSION(db->seen.generation, db->seen.backfill);
}

__attribute__((noinline)) static int load_page(database *db, uint32_t page, bufpool_frame **frame)
{
    bool newer = *frame && pass_over(db, *frame);
    if (*frame && !newer)
        bufpool_pages_discard(db->pages, page, page);
    *frame = NULL;
    if (newer || !database_may_fill(db))
        return SQLITE_OK;
    if (atomic_load_explicit(&db->shared->warm_start_due, memory_order_relaxed))
        warm_start(db);

    db->store_result = SQLITE_OK;
    uint64_t began = read_ahead_before_miss(db);
    bufpool_status status = bufpool_page_load(db->pages, &db->store, page, frame);
    if (status != BUFPOOL_OK) {
        *frame = NULL;
        return status == BUFPOOL_PAST_END ? SQLITE_OK : db->store_result;
    }
    /* A commit may have put its version there first. */
    if (bufpool_frame_tag(*frame) & TAG_NOT_IN_FILE) {
        bufpool_frame_unpin(*frame, false);
        *frame = NULL;
        return SQLITE_OK;
    }
    read_ahead_after_miss(db, page, bufpool_frame_data(*frame), began);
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
    if (db->watch_hits)
        read_ahead_after_hit(db, page, bufpool_frame_data(frame));
}

int database_pin_page(database *db, uint32_t page, bufpool_access access, bufpool_frame **frame)
{
    *frame = bufpool_page_find(db->pages, page);
    if (!is_file_version(*frame))
        return load_page(db, page, frame);
    count_hit(db, page, access, *frame);
    return SQLITE_OK;
}

static int read_in_page(database *db, void *out, size_t length, sqlite3_int64 offset)
{
    uint32_t page = (uint32_t)(offset >> db->page_shift) + 1;
    bufpool_frame *frame;
    int result = database_pin_page(db, page, database_note_request(db, page), &frame);
    if (frame) {
        memcpy(out, (char *)bufpool_frame_data(frame) + ((size_t)offset & (db->page_size - 1)),
               length);
        bufpool_frame_unpin(frame, false);
    } else if (result == SQLITE_OK) {
        result = db->lower->pMethods->xRead(db->lower, out, (int)length, offset);
        if (result == SQLITE_OK)
            bufpool_file_count_read(db->pages, page);
    }
    return result;
}

static bool has_page_number(const database *db, sqlite3_int64 offset)
{
    return (uint64_t)offset >> db->page_shift < UINT32_MAX - 1;
}

int database_read(sqlite3_file *file, void *out, int length, sqlite3_int64 offset)
{
    database *db = database_of(file);
    /* Opening reads the header. An immutable file's one look at the stamp waits for a query. */
    if (db->view == VIEW_UNCHECKED && db->lock == SQLITE_LOCK_NONE &&
        length == DATABASE_HEADER_SIZE)
        return db->lower->pMethods->xRead(db->lower, out, length, offset);
    bool usable;
    int result = coherence_ensure(db, &usable);
    if (result != SQLITE_OK)
        return result;
    if (!usable || !has_page_number(db, offset + length))
        return db->lower->pMethods->xRead(db->lower, out, length, offset);
    /* SQLite's own look at the change counter. */
    if (db->view == VIEW_STABLE && !db->wal &&
        offset + length <= (sqlite3_int64)sizeof db->header) {
        memcpy(out, db->header + offset, (size_t)length);
        return SQLITE_OK;
    }

    pcache_note_buffer(out, db->shared->trace_identity);
    bool is_short = false;
    for (size_t done = 0, part; done < (size_t)length; done += part) {
        sqlite3_int64 at = offset + (sqlite3_int64)done;
        part = db->page_size - ((size_t)at & (db->page_size - 1));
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
    return db->lock > SQLITE_LOCK_SHARED || (db->exclusive_wal_locks & 1U << WAL_LOCK_WRITE);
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

static inline void lend(database *db, uint32_t page, void *data, bufpool_frame *frame, void **out)
{
    db->lent[db->lent_count].data = *out = data;
    db->lent[db->lent_count].page = page;
    db->lent[db->lent_count++].frame = frame;
}

/* `frame` is NULL, or a pinned version that is not the file's. */
__attribute__((noinline)) static int fetch_absent(database *db, uint32_t page, bufpool_frame *frame,
                                                  void **out)
{
    int result = SQLITE_OK;
    if (may_be_writing(db)) {
        if (frame)
            bufpool_frame_unpin(frame, false);
    } else {
        result = load_page(db, page, &frame);
        if (frame)
            lend(db, page, bufpool_frame_data(frame), frame, out);
    }
    if (*out)
        database_note_request(db, page);
    return result;
}

/* With `*out` NULL, SQLite falls back to its own cache and xRead. */
int database_fetch(sqlite3_file *file, sqlite3_int64 offset, int length, void **out)
{
    database *db = database_of(file);
    bool usable;
    int result = coherence_ensure(db, &usable);
    *out = NULL;
    if (!usable || (size_t)length != db->page_size || ((size_t)offset & (db->page_size - 1)) ||
        !has_page_number(db, offset) || db->lent_count == MOST_LENT_PAGES)
        return result;

    uint32_t page = (uint32_t)(offset >> db->page_shift) + 1;
    bufpool_frame *frame = bufpool_page_find(db->pages, page);
    if (!is_file_version(frame))
        return fetch_absent(db, page, frame, out);
    lend(db, page, bufpool_frame_data(frame), frame, out);
    __builtin_prefetch(*out);
    bufpool_access access = database_note_request(db, page);
    count_hit(db, page, access, frame);
    if (access != BUFPOOL_REPEAT)
        prefetch_rows(*out);
    return SQLITE_OK;
}

static inline void take_back(database *db, size_t position)
{
    bufpool_frame_unpin(db->lent[position].frame, false);
    db->lent[position] = db->lent[--db->lent_count];
}

/* Without `data`, SQLite asks for a mapping to be dropped, and there is none. */
int database_unfetch(sqlite3_file *file, sqlite3_int64 offset, void *data)
{
    (void)offset;
    database *db = database_of(file);
    for (size_t i = data ? db->lent_count : 0; i-- > 0;) {
        if (db->lent[i].data == data) {
            take_back(db, i);
            break;
        }
    }
    return SQLITE_OK;
}

void database_end_lending(database *db)
{
    while (db->lent_count)
        take_back(db, db->lent_count - 1);
}

/* A checkpoint changes the size before it changes the stamp, but none runs while a reader holds
 * the first read lock, and only such a reader has no other way to know the size. */
static bool stamp_covers_size(const database *db)
{
    return coherence_is_current(db) &&
           (db->view == VIEW_STABLE || (db->shared_wal_locks & 1U << WAL_LOCK_READ_0));
}

int database_file_size(sqlite3_file *file, sqlite3_int64 *size)
{
    database *db = database_of(file);
    bool covered = stamp_covers_size(db);
    if (covered && db->known_size >= 0) {
        *size = db->known_size;
        return SQLITE_OK;
    }
    int result = db->lower->pMethods->xFileSize(db->lower, size);
    if (result != SQLITE_OK)
        return result;
    sqlite3_int64 unwritten_end = (sqlite3_int64)db->last_unwritten << db->page_shift;
    if (*size < unwritten_end)
        *size = unwritten_end;
    if (covered)
        db->known_size = *size;
    return SQLITE_OK;
}
