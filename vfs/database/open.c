#include "vfs/database/open.h"
#include "bufpool/base/forks.h"
#include "bufpool/trace.h"
#include "vfs/database/methods.h"
#include "vfs/database/read.h"
#include "vfs/database/write.h"
#include "vfs/segmented/segmented.h"

#include <stdlib.h>

#define HANDLE_OF(pointer, member) ((database *)((char *)(pointer)-offsetof(database, member)))

static void on_view_end(void *ahead, bool pages_change)
{
    if (pages_change)
        read_ahead_close(ahead);
    else
        read_ahead_stop(ahead);
}

static int flush_pages(log_owner *owner)
{
    database *db = HANDLE_OF(owner, logs);
    return database_has_deferred(db) || database_has_spills(db) ? database_flush(db) : SQLITE_OK;
}

static int read_wal(log_owner *owner, void *out, int length, sqlite3_int64 offset)
{
    return database_read_wal(HANDLE_OF(owner, logs), out, length, offset);
}

static void wal_changed(log_owner *owner)
{
    coherence_wal_file_changed(HANDLE_OF(owner, logs)->coherence);
}

static bool wal_is_durable(log_owner *owner)
{
    return rounds_cover_sync(&HANDLE_OF(owner, logs)->rounds);
}

/* False if out of memory. */
static bool join_parts(database *db)
{
    static const log_events events = {flush_pages, read_wal, wal_changed, wal_is_durable};
    db->shared = shared_file_open(&db->lower);
    if (!db->shared)
        return false;
    db->coherence = coherence_open((coherence_parts){db->shared->pages, &db->lower, &db->locks,
                                                     &db->logs, on_view_end, &db->read_ahead});
    if (!db->coherence) {
        shared_file_close(db->shared, &db->lower, NULL, NULL);
        return false;
    }
    locks_init(&db->locks, &db->lower);
    tuning_init(&db->tuning, &db->lower, db->shared, &db->default_pager);
    meter_open(&db->meter, &db->default_pager, db->shared);
    stopwatch_init(&db->watch, &db->default_pager);
    db->deferred.watch = &db->watch;
    db->logs = (log_owner){.spills.pager = &db->default_pager,
                           .watch = &db->watch,
                           .forks = forks.generation,
                           .database = &db->lower,
                           .events = &events};
    db->read_ahead = (read_ahead){
        .coherence = db->coherence, .lower = &db->lower, .meter = &db->meter, .lent = &db->lent};
    db->placement = (placement){.habits = &db->shared->habits,
                                .pages = db->shared->pages,
                                .view = db->coherence,
                                .lower = &db->lower,
                                .own_cache = &db->default_pager.memory};
    db->check_watch.shared = db->shared;
    db->journal_link = (name_link){sqlite3_filename_journal(db->lower.name), .database = db};
    db->wal_link = (name_link){sqlite3_filename_wal(db->lower.name), .database = db};
    name_link_add(&db->journal_link);
    name_link_add(&db->wal_link);
    return true;
}

static int free_database(database *db)
{
    int result = lower_close(&db->lower);
    free(db);
    return result;
}

static bool before_last_close(void *handle)
{
    database *db = handle;
    warm_save_at_close(db->shared);
    return coherence_may_keep_pages(db->coherence);
}

static int database_close(sqlite3_file *file)
{
    database *db = database_of(file);
    placement_close(&db->placement);
    database_end_writing(db);
    locks_disown(&db->locks, SQLITE_LOCK_NONE);
    coherence_unlocking(db->coherence);
    write_queue_leave(&db->queue);
    lease_close(&db->locks.lease);
    log_owner_leave(&db->logs);
    tuning_close(&db->tuning);
    read_ahead_close(&db->read_ahead);
    lent_close(&db->lent);
    meter_close(&db->meter);
    name_link_remove(&db->journal_link);
    name_link_remove(&db->wal_link);
    shared_file_close(db->shared, &db->lower, before_last_close, db);
    coherence_close(db->coherence);
    if (trace_flush() != BUFPOOL_OK)
        sqlite3_log(SQLITE_WARNING, "bufpool: %s", bufpool_error_message());
    file->pMethods = NULL;
    return free_database(db);
}

int database_open(sqlite3_vfs *parent, const char *name, sqlite3_file *file, int flags,
                  int *out_flags)
{
    forks_notice();
    database *db = calloc(1, sizeof *db + (size_t)segmented_file_size(parent));
    if (!db)
        return SQLITE_NOMEM;
    int result = lower_open(&db->lower, parent, name, (sqlite3_file *)(db + 1), flags, out_flags);
    if (result != SQLITE_OK || !join_parts(db)) {
        free_database(db);
        return result == SQLITE_OK ? SQLITE_NOMEM : result;
    }
    *(database_file *)file = (database_file){{database_methods_init(db, database_close)}, db};
    return SQLITE_OK;
}
