/* Has connections that wait with busy_timeout get a WAL's write lock in turn (rules Q1 to Q7).
 *
 * When the lock is refused, SQLite lets go of its snapshot, sleeps through the VFS, and tries
 * again. We make that sleep a wait in line, which ends early when the turn comes. A writer that
 * would jump the line is refused, and so joins it. */
#ifndef VFS_QUEUE_WRITE_QUEUE_H
#define VFS_QUEUE_WRITE_QUEUE_H

#include "vfs/lower/locks.h"
#include "vfs/queue/turns.h"

/* Start from all zeros. */
typedef struct write_queue {
    turns turns; /* its region is NULL unless the wal-index is mapped, and this handle can queue */
    held_locks *locks;
    uint64_t snapshot; /* the header's checksum when the read lock was taken */

    /* The present wait. */
    unsigned sleeper; /* the number of the thread that is about to sleep, or 0 */
    bool has_slept;
    uint64_t began;

    /* The present turn. */
    uint64_t turn_began, released_at; /* 0 if the lock did not come by waiting */
    unsigned quick_returns;
    uint32_t frames_at_lock;
    enum { DRAIN_NONE, DRAIN_DUE, DRAIN_RUNNING } drain;
    uint64_t drain_began, drain_took; /* this handle's latest */
} write_queue;

/* The wal-index's first region has been mapped for writing, or is about to be unmapped. */
void write_queue_join(write_queue *self, volatile void *region, held_locks *locks);
void write_queue_leave(write_queue *self);

/* After a read lock has been taken. */
void write_queue_note_snapshot(write_queue *self);

/* As xShmLock, for the write lock alone and for the checkpoint lock alone. Without a `connection`
 * the handle does not wait in line. */
int write_queue_lock(write_queue *self, sqlite3 *connection);
int write_queue_lock_checkpoint(write_queue *self);

/* After these WAL_SLOTs have been released. */
void write_queue_unlocked(write_queue *self, unsigned slots);

/* Whether the other writers are waiting for this handle to checkpoint the whole WAL. */
static inline bool write_queue_wants_checkpoint(const write_queue *self)
{
    return self->drain == DRAIN_DUE;
}

/* For xSleep. False if this is not a busy handler's wait for the write lock. */
bool write_queue_sleep(int microseconds);

/* The VFS's xSleep, or NULL if it leads to a sleep of the program's own, which we must not skip. */
void write_queue_set_sleep(int (*sleep)(sqlite3_vfs *vfs, int microseconds));

/* In this process. Times are in nanoseconds. */
typedef struct wait_counts {
    uint64_t count, time, longest;
} wait_counts;

wait_counts write_queue_counts(void);
void write_queue_reset_counts(void);

#endif
