/* One connection's handle on a main database file. SQLite uses it from one thread at a time. Each
 * part is set up in open.c, and after that written only by its own module. */
#ifndef VFS_DATABASE_HANDLE_H
#define VFS_DATABASE_HANDLE_H

#include "vfs/base/recent.h"
#include "vfs/checkpoint/rounds.h"
#include "vfs/coherence/coherence.h"
#include "vfs/database/check_watch.h"
#include "vfs/database/checkpoint_guard.h"
#include "vfs/database/name_link.h"
#include "vfs/database/tuning.h"
#include "vfs/observe/meter.h"
#include "vfs/prefetch/read_ahead.h"
#include "vfs/queue/write_queue.h"

/* A file control that sets a `database *`, and reaches it through any shim above. */
#define FCNTL_BUFPOOL_DATABASE 0x62756670

typedef struct database {
    /* The hit path. */
    coherence *coherence;
    write_buffer deferred; /* a commit's pages; by write.c */
    read_ahead read_ahead;
    tuning tuning;
    placement placement;
    recent_pages recent;
    lent_pages lent;
    stopwatch watch;
    default_pager default_pager;
    meter meter;

    lower_file lower;
    held_locks locks;
    write_queue queue;
    log_owner logs;
    shared_file *shared;
    enum {
        COMMIT_NONE,
        COMMIT_WRITING, /* a commit with a rollback journal has written its first page */
        COMMIT_SYNCING  /* SQLITE_FCNTL_SYNC has come, and no other is due before the commit */
    } commit;
    bool is_checkpointing;
    uint32_t frames_to_checkpoint; /* in the WAL when the checkpoint lock was taken */
    checkpoint_guard checkpoint_guard;
    early_write_back checkpoint_write_back;
    checkpoint_rounds rounds;
    wal_hook wal_hook; /* the connection's, if this is its `main` */
    check_watch check_watch;
    name_link journal_link, wal_link;
    sqlite3_io_methods methods;
} database;

typedef struct database_file {
    sqlite3_file base;
    database *database;
} database_file;

static inline database *database_of(sqlite3_file *file)
{
    return ((database_file *)file)->database;
}

static inline bool database_has_deferred(const database *db)
{
    return write_buffer_is_pending(&db->deferred);
}

/* Whether pages of the database itself are held. */
static inline bool database_has_spills(const database *db)
{
    return db->logs.spills.count && !db->logs.wal;
}

/* The VFS of one of a connection's databases, or NULL if that leads to a handle of ours. */
static inline sqlite3_vfs *database_other_vfs(sqlite3 *connection, const char *schema)
{
    database *ours = NULL;
    sqlite3_vfs *vfs = NULL;
    sqlite3_file_control(connection, schema, FCNTL_BUFPOOL_DATABASE, &ours);
    sqlite3_file_control(connection, schema, SQLITE_FCNTL_VFS_POINTER, &vfs);
    return ours ? NULL : vfs;
}

#endif
