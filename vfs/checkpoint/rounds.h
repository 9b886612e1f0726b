/* An automatic checkpoint, cut into rounds so that the writer does not wait for the device.
 *
 * In a round the syncer makes the WAL durable up to some frame. At its next commit the writer
 * copies those frames with SQLite's own passive checkpoint, held back at that frame as a reader
 * would hold it. That needs no sync: the WAL's is done, and SQLite syncs the database only when it
 * reaches the WAL's end. The next round has the copies written out. Once little is left, or the WAL
 * reaches its bound, an ordinary checkpoint with both its syncs lets the WAL restart. */
#ifndef VFS_CHECKPOINT_ROUNDS_H
#define VFS_CHECKPOINT_ROUNDS_H

#include "vfs/checkpoint/syncer.h"
#include "vfs/checkpoint/wal_hook.h"
#include "vfs/coherence/wal_index.h"
#include "vfs/log/log_file.h"
#include "vfs/lower/locks.h"

typedef struct checkpoint_rounds {
    /* Fixed while the wal-index is mapped. `region` is NULL otherwise. */
    uint32_t *region;
    held_locks *locks;
    const log_owner *logs;

    bool has_size_limit;
    uint64_t size_limit; /* PRAGMA journal_size_limit */

    sync_job job;
    uint64_t room;      /* how large the WAL could safely grow, when the job was submitted */
    wal_header covered; /* the WAL when the job was submitted */
    bool is_copying;    /* a checkpoint of the covered frames is running */
    int held_slot;      /* the read lock whose mark holds it back, or 0 */
} checkpoint_rounds;

/* When the wal-index's first region is mapped. */
void rounds_join(checkpoint_rounds *self, volatile void *region, held_locks *locks,
                 const log_owner *logs);

/* Before a descriptor is closed. */
void rounds_stop(checkpoint_rounds *self);

/* Before the wal-index is unmapped. */
void rounds_leave(checkpoint_rounds *self);

/* Whether the settings and the handle allow rounds. */
bool rounds_are_possible(const checkpoint_rounds *self);

/* In place of an automatic checkpoint. */
void rounds_advance(checkpoint_rounds *self, const wal_commit *commit);

/* For PRAGMA journal_size_limit=`argument`. */
void rounds_note_size_limit(checkpoint_rounds *self, const char *argument);

/* A write to the WAL or its index has failed, and the connection has since left the transaction.
 * SQLite checkpoints only after a commit, so a WAL that rounds have let grow until none fits would
 * stay full for good. This checkpoints it, through a connection of its own (rule T11). */
void rounds_make_room(const checkpoint_rounds *self, sqlite3 *connection);

/* The handle has taken the checkpoint lock. */
void rounds_hold_back(checkpoint_rounds *self);

/* Whether a request for this lock must be answered SQLITE_BUSY. */
static inline bool rounds_refuse(const checkpoint_rounds *self, int slot)
{
    return self->held_slot && slot == self->held_slot;
}

/* The database's sync has failed, so what earlier checkpoints copied must be copied again. */
void rounds_distrust_copies(checkpoint_rounds *self);

/* Whether the WAL's sync would be for frames that the syncer has made durable. */
bool rounds_cover_sync(const checkpoint_rounds *self);

#endif
