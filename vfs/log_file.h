/* A database's rollback journal or WAL, whose small writes are merged. Without an owner it passes
 * everything on, which serves for any other file that cannot simply be the parent's. */
#ifndef VFS_LOG_FILE_H
#define VFS_LOG_FILE_H

#include "vfs/write_buffer.h"

struct database;

typedef struct log_file {
    sqlite3_file base;
    sqlite3_file *lower;
    struct database *owner;
    const char *own_name;
    bool is_wal;
    write_buffer buffer;
    /* The end of the journal's last write, or of the furthest in the WAL's transaction. */
    sqlite3_int64 write_end;
    bool ends_with_commit; /* the buffer holds whole frames that are written, the last a commit */
    bool is_synced;        /* ever, so `synchronous` is not OFF */
    size_t unsynced_bytes; /* committed since the last sync or early write-back */

    /* The journal's transaction is being rolled back. Its deferred records protect no page in the
     * file, so they are only read from now on, and a full disk cannot hold up the rollback. */
    bool abandoned;
    bool size_asked; /* since the last write */
} log_file;

/* As xOpen. Takes over `own_name`, which is NULL or for sqlite3_free_filename. */
int log_file_open(struct database *owner, sqlite3_vfs *parent, const char *name,
                  const char *own_name, sqlite3_file *file, int flags, int *out_flags);

/* Both accept NULL. */
int log_file_flush(log_file *log);

/* Drops what is not written yet, when the owner gives up its right to write. No commit can need
 * those bytes, and their place in the file may next be another writer's. */
void log_file_end_transaction(log_file *log);

#endif
