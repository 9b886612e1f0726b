/* bufpool_stats and bufpool_advice. */
#include "bufpool/base/clock.h"
#include "bufpool/cache.h"
#include "vfs/base/pcache_link.h"
#include "vfs/base/runtime.h"
#include "vfs/observe/meter.h"
#include "vfs/observe/pool_report.h"
#include "vfs/queue/write_queue.h"
#include "vfs/segmented/names.h"
#include "vfs/sql/parts.h"

#include <stdlib.h>

typedef struct stats_row {
    bufpool_stats pool;
    usage files;
    wait_counts waits;
    process_counts process;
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
    row->process = process_counts_now();
    row->waits = write_queue_counts();
    row->saved_writes = spills_saved_writes();
    row->wal_bytes = count_wal_bytes();
    *rows = 1;
    return SQLITE_OK;
}

static void stats_column(const void *snapshot, size_t row, int column, sqlite3_context *result)
{
    (void)row;
    enum {
        POLICY = 0,
        HIT_RATE = 6,
        DEFAULT_HIT_RATE = 19,
        WAIT_TIME = 23,
        LONGEST_WAIT,
        FIRST_TIME = 29,
        IO_SHARE = 35
    };
    const stats_row *taken = snapshot;
    const bufpool_stats *stats = &taken->pool;
    usage files = taken->files;
    uint64_t work = usage_working_time(&files, taken->process.processor_time);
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
                                taken->wal_bytes,
                                files.log_writes,
                                taken->process.stale_drops,
                                taken->process.company_drops,
                                files.time[TIME_READING],
                                files.time[TIME_WRITING],
                                files.time[TIME_SYNCING],
                                files.time[TIME_CHECKPOINTING],
                                files.time[TIME_WAITING],
                                work};
    if (column == POLICY)
        sqlite3_result_text(result, stats->policy, -1, SQLITE_TRANSIENT);
    else if (column == HIT_RATE)
        sqlite3_result_double(result,
                              stats->accesses ? (double)stats->hits / (double)stats->accesses : 0);
    else if (column == DEFAULT_HIT_RATE)
        sqlite3_result_double(result, usage_hit_rate(files.requests, files.default_reads));
    else if (column == IO_SHARE)
        sqlite3_result_double(result, work ? (double)usage_time(&files) / (double)work : 0);
    else if (column == WAIT_TIME || column == LONGEST_WAIT || column >= FIRST_TIME)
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
    " longest_lock_wait_seconds REAL, wal_bytes INT, log_pages_written INT, stale_discards INT,"
    " company_discards INT, read_seconds REAL, write_seconds REAL, sync_seconds REAL,"
    " checkpoint_seconds REAL, busy_seconds REAL, working_seconds REAL, io_share REAL)",
    take_stats, stats_column, free};

static int take_advice(sqlite3 *db, void **snapshot, size_t *rows)
{
    (void)db;
    *snapshot = malloc(sizeof(cache_summary));
    if (!*snapshot)
        return SQLITE_NOMEM;
    cache_summarise(runtime.pool, *snapshot);
    *rows = BUFPOOL_ADVICE_SIZES;
    return SQLITE_OK;
}

static void advice_column(const void *snapshot, size_t row, int column, sqlite3_context *result)
{
    enum { SCALE, SIZE_BYTES, HIT_RATE, SAMPLES, SETTLED };
    const cache_summary *summary = snapshot;
    const bufpool_advice *advice = &summary->advice[row];
    if (column == SCALE)
        sqlite3_result_double(result, advice->scale);
    else if (column == SIZE_BYTES)
        sqlite3_result_int64(result, (sqlite3_int64)advice->size_bytes);
    else if (column == SAMPLES)
        sqlite3_result_int64(result, (sqlite3_int64)advice->samples);
    else if (column == SETTLED)
        sqlite3_result_int(result, summary->advice_is_settled);
    else if (advice->samples)
        sqlite3_result_double(result, advice->hit_rate);
}

const sql_table sql_advice_table = {
    "bufpool_advice",
    "CREATE TABLE x(scale REAL, size_bytes INT, hit_rate REAL, samples INT, settled INT)",
    take_advice, advice_column, free};
