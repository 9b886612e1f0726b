#include "vfs/database/miss.h"
#include "bufpool/cache.h"
#include "vfs/prefetch/reader.h"

/* The pool's reads for a handle go through the parent's own, which need not be thread-safe. */
typedef struct handle_store {
    bufpool_store base;
    database *db;
    const void *copy; /* of the page, if it has been read already */
    int result;
} handle_store;

/* While read-ahead is awake the file is cold, and the system reads ahead only for a plain read. */
static bool read_mapped(database *db, void *out, size_t length, sqlite3_int64 offset,
                        bool gets_frame)
{
    return !db->read_ahead.watch_hits && placement_wants_mapping(&db->placement, gets_frame) &&
           mapped_read(&db->placement.mapped, &db->lower, out, length, (uint64_t)offset);
}

/* A partial page is not kept: SQLite must get its short read. */
static bufpool_status read_page(bufpool_store *base, bufpool_page_id page, void *const *pages,
                                size_t count, size_t page_size)
{
    handle_store *store = (handle_store *)base;
    database *db = store->db;
    sqlite3_int64 offset = (sqlite3_int64)(page - 1) * (sqlite3_int64)page_size;
    ASSERT(C1, count == 1);
    int result = SQLITE_OK;
    if (store->copy)
        memcpy(pages[0], store->copy, page_size);
    else if (read_mapped(db, pages[0], page_size, offset, true))
        meter_count_system_read(&db->meter);
    else
        result = lower_read(&db->lower, pages[0], (int)page_size, offset);
    if (result == SQLITE_IOERR_SHORT_READ)
        return BUFPOOL_PAST_END;
    store->result = result;
    if (result == SQLITE_OK)
        meter_count_reads(&db->meter, 1);
    else
        sqlite3_log(result, "bufpool: cannot read page %llu of %s", (unsigned long long)page,
                    db->lower.name);
    return result == SQLITE_OK ? BUFPOOL_OK : BUFPOOL_IO;
}

static int load(database *db, uint32_t page, const void *copy, bufpool_frame **frame)
{
    static const bufpool_store_methods methods = {.read = read_page, .caller_only = true};
    handle_store store = {{&methods}, db, copy, SQLITE_OK};
    *frame =
        lower_reads_as_opened(&db->lower) ? coherence_load(db->coherence, page, &store.base) : NULL;
    return *frame ? SQLITE_OK : store.result;
}

/* Read-ahead needs the pages in the pool, and is awake only while reads are slow. */
bool miss_gets_frame(database *db, uint32_t page, page_origin origin)
{
    return db->read_ahead.watch_hits ||
           placement_gives_frame(&db->placement, page, origin, database_may_be_writing(db));
}

int miss_into_frame(database *db, uint32_t page, bufpool_frame **frame)
{
    meter_tick(&db->meter);
    uint64_t began = read_ahead_before_miss(&db->read_ahead);
    uint64_t timed = stopwatch_start_read(&db->watch);
    int result = load(db, page, NULL, frame);
    stopwatch_stop_read(&db->watch, TIME_READING, timed);
    if (*frame)
        read_ahead_after_miss(&db->read_ahead, page, bufpool_frame_data(*frame), began);
    return result;
}

void miss_count(database *db, uint32_t page, bool gets_frame)
{
    refusal why = gets_frame ? REFUSED_NOT : db->placement.refusal;
    if (why == REFUSED_NOT)
        bufpool_file_count_read(coherence_pages(db->coherence), page);
    else
        cache_count_certain_miss(coherence_pages(db->coherence));
    usage_count(&stopwatch_counts(&db->watch)->company_reads, why == REFUSED_IN_COMPANY);
    meter_count_reads(&db->meter, 1);
}

int miss_past_pool(database *db, uint32_t page, void *out, size_t length, sqlite3_int64 offset)
{
    meter_tick(&db->meter);
    uint64_t began = read_ahead_before_miss(&db->read_ahead);
    uint64_t timed = stopwatch_start_read(&db->watch);
    bool was_slow = false;
    if (!read_mapped(db, out, length, offset, false)) {
        uint64_t start = clock_nanoseconds();
        int result = lower_read(&db->lower, out, (int)length, offset);
        if (result != SQLITE_OK)
            return result;
        was_slow = clock_nanoseconds() - start > SLOW_READ_NANOSECONDS + length;
    }
    stopwatch_stop_read(&db->watch, TIME_READING, timed);

    bool is_whole = length == coherence_page_size(db->coherence);
    bufpool_frame *frame = NULL;
    if (is_whole && (was_slow || btree_type_is_interior(*(unsigned char *)out)) &&
        placement_has_room(&db->placement))
        (void)load(db, page, out, &frame);
    if (frame) {
        bufpool_frame_unpin(frame, false);
    } else {
        miss_count(db, page, false);
        if (!was_slow)
            meter_count_system_read(&db->meter);
    }
    if (is_whole)
        read_ahead_after_miss(&db->read_ahead, page, out, began);
    return SQLITE_OK;
}
