#include "vfs/database/open.h"
#include "bufpool/base/forks.h"
#include "vfs/database/methods.h"
#include "vfs/database/write.h"
#include "vfs/lower/unix_vfs.h"
#include "vfs/prefetch/warm.h"
#include "vfs/segmented/segmented.h"

#include <stdlib.h>

#define HANDLE_OF(pointer, member) ((database *)((char *)(pointer)-offsetof(database, member)))

static void on_view_end(pool_view *view, bool pages_change)
{
    read_ahead *ahead = &HANDLE_OF(view, coherence.view)->read_ahead;
    if (pages_change)
        read_ahead_close(ahead);
    else
        read_ahead_stop(ahead);
}

static int flush_pages(log_owner *owner)
{
    return deferred_flush_pages(&HANDLE_OF(owner, logs)->deferred);
}

static bool read_wal(log_owner *owner, void *out, int length, sqlite3_int64 offset, int *result)
{
    return wal_pages_read(&HANDLE_OF(owner, logs)->wal_pages, out, length, offset, result);
}

static void wal_changed(log_owner *owner)
{
    pool_view *view = &HANDLE_OF(owner, logs)->coherence.view;
    view_forget_size(view);
    view_recheck(view);
}

static bool wal_is_durable(log_owner *owner)
{
    return rounds_cover_sync(&HANDLE_OF(owner, logs)->rounds);
}

static void join_parts(database *db, shared_file *shared)
{
    static const log_events events = {flush_pages, read_wal, wal_changed, wal_is_durable};
    const char *name = db->lower.name;
    pool_view *view = &db->coherence.view;
    locks_init(&db->locks, &db->lower, &shared->identity);
    tuning_init(&db->tuning, &db->lower, shared, &db->default_pager);
    meter_open(&db->meter, &db->default_pager, shared);
    db->logs = (log_owner){.forks = runtime.forks,
                           .database = &db->lower,
                           .wal_name = sqlite3_filename_wal(name),
                           .events = &events};
    db->read_ahead = (read_ahead){.view = view, .lent = &db->lent};
    coherence_init(&db->coherence, &(pool_view){.shared = shared,
                                                .lower = &db->lower,
                                                .locks = &db->locks,
                                                .logs = &db->logs,
                                                .default_pager = &db->default_pager,
                                                .on_end = on_view_end});
    page_store_init(&db->store, view);
    db->deferred.store = &db->store;
    db->wal_pages = (wal_pages){.coherence = &db->coherence, .recent = &db->recent};
    db->check_watch.shared = shared;
    db->journal_link = (name_link){.name = sqlite3_filename_journal(name), .database = db};
    db->wal_link = (name_link){.name = db->logs.wal_name, .database = db};
    name_link_add(&db->journal_link);
    name_link_add(&db->wal_link);
}

static shared_file *share(const lower_file *lower, const struct stat *identity,
                          const char *unidentified)
{
    const char *name = lower->name;
    shared_file model = {
        .path = (char *)name,
        .identity = *identity,
        .bypass_reason = unidentified,
        .is_remote = lower->is_remote,
        /* The variants of the unix VFS differ only in how they lock, unless they read otherwise. */
        .parent = lower->is_unix ? unix_replaced_read(lower->parent) : lower->parent,
        .immutable =
            sqlite3_uri_boolean(name, "immutable", 0) ||
            (lower->file->pMethods->xDeviceCharacteristics(lower->file) & SQLITE_IOCAP_IMMUTABLE),
        .segment_size = lower->segmented ? segmented_segment_size(lower->file) : 0,
    };
    if (!model.immutable && sqlite3_uri_boolean(name, "nolock", 0))
        model.bypass_reason = "it was opened with nolock=1, so other writers cannot be tracked";
    if (!model.immutable && strcmp(lower->parent->zName, "unix-none") == 0)
        model.bypass_reason = "the parent VFS takes no locks, so other writers cannot be tracked";
    if (lower->is_unix && strcmp(lower->parent->zName, "unix-dotfile") == 0)
        model.parent = lower->parent;
    if (!model.bypass_reason && !model.is_remote)
        model.times_quality = times_quality_of(lower->descriptor, name);
    if (lower->may_be_remote && !(model.parameters = lower_parameters(lower)))
        return NULL;
    shared_file *shared = shared_file_open(&model);
    sqlite3_free(model.parameters);
    return shared;
}

static int free_database(database *db)
{
    int result = lower_close(&db->lower);
    free(db);
    return result;
}

static int database_close(sqlite3_file *file)
{
    database *db = database_of(file);
    pool_view *view = &db->coherence.view;
    database_end_writing(db);
    wal_watch_leave(&db->coherence.wal);
    lease_close(&db->locks.lease);
    tuning_close(&db->tuning);
    read_ahead_close(&db->read_ahead);
    lent_take_all_back(&db->lent);
    meter_close(&db->meter);
    log_owner_leave(&db->logs);
    name_link_remove(&db->journal_link);
    name_link_remove(&db->wal_link);
    shared_file_close(view->shared, warm_save_at_close);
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
    struct stat identity = {0};
    const char *unidentified = NULL;
    int result = lower_open(&db->lower, parent, name, (sqlite3_file *)(db + 1), flags, out_flags,
                            &identity, &unidentified);
    shared_file *shared = result == SQLITE_OK ? share(&db->lower, &identity, unidentified) : NULL;
    if (!shared) {
        free_database(db);
        return result == SQLITE_OK ? SQLITE_NOMEM : result;
    }
    join_parts(db, shared);
    *(database_file *)file = (database_file){{database_methods_init(db, database_close)}, db};
    return SQLITE_OK;
}
