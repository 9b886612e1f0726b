/* bufpool_stats and bufpool_advice. */
#include "bufpool/base/clock.h"
#include "vfs/base/pcache_link.h"
#include "vfs/base/runtime.h"
#include "vfs/observe/meter.h"
#include "vfs/queue/write_queue.h"
#include "vfs/segmented/names.h"
#include "vfs/sql/parts.h"

#include <stdlib.h>

typedef struct stats_row {
    bufpool_stats pool;
    usage files;
    wait_counts waits;
    uint64_t saved_writes, wal_bytes;
} stats_row;

static uint64_t wal_bytes_of(const char *database)
{
    char *name = sqlite3_mprintf("%s-wal", database);
    const char *in_folder = NULL;
    struct stat wal = {0};
    if (name && segmented_map_name(name, &in_folder) == SQLITE_OK)
        (void)stat(in_folder ? in_folder : name, &wal);
    sqlite3_free_filename((char *)in_folder);
    sqlite3_free(name);
    return (uint64_t)wal.st_size;
}

/* Of the databases that are open. A sandbox may forbid the look. */
static uint64_t count_wal_bytes(void)
{
    uint64_t bytes = 0;
    shared_files_lock();
    for (const shared_file *each = shared_files_first(); each && each->connections;
         each = each->next)
        if (!each->bypass_reason && !each->inherited && !runtime.sandbox)
            bytes += wal_bytes_of(each->path);
    shared_files_unlock();
    return bytes;
}

static int take_stats(sqlite3 *db, void **snapshot, size_t *rows)
{
    (void)db;
    stats_row *row = *snapshot = malloc(sizeof *row);
    if (!row)
        return SQLITE_NOMEM;
    bufpool_stats_read(runtime.pool, &row->pool);
    row->files = meters_total();
    row->waits = write_queue_counts();
    row->saved_writes = spills_saved_writes();
    row->wal_bytes = count_wal_bytes();
    *rows = 1;
    return SQLITE_OK;
}

static void stats_column(const void *snapshot, size_t row, int column, sqlite3_context *result)
{
    (void)row;
    enum { POLICY = 0, HIT_RATE = 6, DEFAULT_HIT_RATE = 19, WAIT_TIME = 23, LONGEST_WAIT };
    const stats_row *taken = snapshot;
    const bufpool_stats *stats = &taken->pool;
    usage files = taken->files;
    const uint64_t numbers[] = {0,
                                stats->size_bytes,
                                stats->used_bytes,
                                stats->overflow_bytes,
                                stats->hits,
                                stats->misses,
                                0,
                                stats->evictions,
                                stats->reads,
                                stats->writes,
                                pcache_is_active(),
                                stats->unevictable_bytes,
                                stats->metadata_bytes,
                                stats->frames,
                                stats->pinned_frames,
                                stats->prefetches,
                                stats->prefetches_unused,
                                stats->discards,
                                files.default_reads,
                                0,
                                files.system_reads,
                                taken->saved_writes,
                                taken->waits.count,
                                taken->waits.time,
                                taken->waits.longest,
                                taken->wal_bytes};
    if (column == POLICY)
        sqlite3_result_text(result, stats->policy, -1, SQLITE_TRANSIENT);
    else if (column == HIT_RATE)
        sqlite3_result_double(result,
                              stats->accesses ? (double)stats->hits / (double)stats->accesses : 0);
    else if (column == DEFAULT_HIT_RATE)
        sqlite3_result_double(result, usage_hit_rate(files.requests, files.default_reads));
    else if (column == WAIT_TIME || column == LONGEST_WAIT)
        sqlite3_result_double(result, (double)numbers[column] / (double)SECOND);
    else
        sqlite3_result_int64(result, (sqlite3_int64)numbers[column]);
}

const sql_table sql_stats_table = {
    "bufpool_stats",
    "CREATE TABLE x(policy TEXT, size_bytes INT, used_bytes INT, overflow_bytes INT, hits INT,"
    " misses INT, hit_rate REAL, evictions INT, pages_read INT, pages_written INT, pcache INT,"
    " memory_db_bytes INT, metadata_bytes INT, frames INT, pinned_frames INT, prefetches INT,"
    " prefetches_unused INT, discards INT, default_pages_read INT, default_hit_rate REAL,"
    " system_cache_reads INT, writes_saved INT, lock_waits INT, lock_wait_seconds REAL,"
    " longest_lock_wait_seconds REAL, wal_bytes INT)",
    take_stats, stats_column, free};

static int take_advice(sqlite3 *db, void **snapshot, size_t *rows)
{
    (void)db;
    *snapshot = malloc(BUFPOOL_ADVICE_SIZES * sizeof(bufpool_advice));
    if (!*snapshot)
        return SQLITE_NOMEM;
    bufpool_advice_read(runtime.pool, *snapshot);
    *rows = BUFPOOL_ADVICE_SIZES;
    return SQLITE_OK;
}

static void advice_column(const void *snapshot, size_t row, int column, sqlite3_context *result)
{
    enum { SCALE, SIZE_BYTES, HIT_RATE, SAMPLES };
    const bufpool_advice *advice = (const bufpool_advice *)snapshot + row;
    if (column == SCALE)
        sqlite3_result_double(result, advice->scale);
    else if (column == SIZE_BYTES)
        sqlite3_result_int64(result, (sqlite3_int64)advice->size_bytes);
    else if (column == SAMPLES)
        sqlite3_result_int64(result, (sqlite3_int64)advice->samples);
    else if (advice->samples)
        sqlite3_result_double(result, advice->hit_rate);
}

const sql_table sql_advice_table = {
    "bufpool_advice", "CREATE TABLE x(scale REAL, size_bytes INT, hit_rate REAL, samples INT)",
    take_advice, advice_column, free};
