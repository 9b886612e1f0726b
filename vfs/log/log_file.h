/* A database's rollback journal or WAL, whose small writes are merged. Without an owner it passes
 * everything on, which serves for any other file that cannot simply be the parent's. */
#ifndef VFS_LOG_LOG_FILE_H
#define VFS_LOG_LOG_FILE_H

#include "vfs/base/runtime.h"
#include "vfs/log/spills.h"
#include "vfs/log/write_buffer.h"
#include "vfs/lower/descriptor.h"

typedef struct log_file log_file;
typedef struct log_owner log_owner;

/* What log files need their database to do. */
typedef struct log_events {
    /* Writes the database's deferred pages, if it has any. */
    int (*flush_pages)(log_owner *owner);
    /* As xRead of the WAL. */
    int (*read_wal)(log_owner *owner, void *out, int length, sqlite3_int64 offset);
    /* The WAL has been opened or closed. */
    void (*wal_changed)(log_owner *owner);
    /* Whether the frames for which the WAL is being synced are durable already. */
    bool (*wal_is_durable)(log_owner *owner);
} log_events;

/* A database handle, as its log files know it. */
struct log_owner {
    log_file *journal, *wal; /* NULL while not open */
    size_t wal_page_size;    /* 0 while unknown */
    bool wal_has_failed;     /* to grow or to sync, in this transaction */
    spills spills;           /* of the WAL if that is open, or else of the database */
    unsigned forks;          /* the process's count when the handle last wrote */

    /* Fixed. */
    lower_file *database;
    stopwatch *watch;
    const log_events *events;
};

struct log_file {
    sqlite3_file base;
    sqlite3_file *lower;
    log_owner *owner;
    const char *name, *own_name;
    bool is_wal;
    write_buffer buffer;
    /* The end of the journal's last write, or of the furthest in the WAL's transaction. */
    sqlite3_int64 write_end;
    sqlite3_int64 last_end; /* of the WAL's last write */
    bool ends_with_commit;  /* the buffer holds whole frames that are written, the last a commit */
    bool is_synced;         /* ever, with success, so `synchronous` is not OFF */
    early_write_back write_back;

    /* The journal's transaction is being rolled back. Its deferred records protect no page in the
     * file, so they are only read from now on, and a full disk cannot hold up the rollback. */
    bool abandoned;
    bool size_asked; /* since the last write */
};

/* As xOpen. Takes over `own_name`, which is NULL or for sqlite3_free_filename. */
int log_file_open(log_owner *owner, sqlite3_vfs *parent, const char *name, const char *own_name,
                  sqlite3_file *file, int flags, int *out_flags);

/* Both accept NULL. */
int log_file_flush(log_file *log);

/* Drops what is not written yet, when the owner gives up its right to write. No commit can need
 * those bytes, and their place in the file may next be another writer's. */
void log_file_end_transaction(log_file *log);

/* The owner is being closed. Files that are still open pass everything on from now on. */
void log_owner_leave(log_owner *owner);

/* What is deferred in an inherited handle is the parent process's, and is not written (rule W7). A
 * child that itself writes through the handle carries on the transaction, and so takes that over.
 */
static inline bool log_owner_is_inherited(const log_owner *owner)
{
    return owner->forks != forks.generation;
}

static inline void log_owner_take_over(log_owner *owner)
{
    owner->forks = forks.generation;
}

#endif
