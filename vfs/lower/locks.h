/* The locks that SQLite holds through a handle. Every request for one reaches the lower file from
 * here. Giving one up takes two calls, so that the caller can act between them: it has already
 * stopped counting the lock as held, but other processes are still kept out. */
#ifndef VFS_LOWER_LOCKS_H
#define VFS_LOWER_LOCKS_H

#include "vfs/lower/lease.h"
#include "vfs/lower/lower_file.h"

/* The slots of xShmLock. */
enum { WAL_LOCK_WRITE, WAL_LOCK_CHECKPOINT, WAL_LOCK_RECOVER, WAL_LOCK_READ_0, WAL_LOCK_READ_1 };

#define WAL_SLOT(slot) (1U << (slot))

typedef struct held_locks {
    const lower_file *lower;
    sqlite3_file *file;
    int level;                          /* of xLock */
    unsigned exclusive_wal, shared_wal; /* sets of WAL_SLOT */
    bool has_written;                   /* in this transaction */
    bool has_looked_for_inode;
    lease lease;
} held_locks;

void locks_init(held_locks *locks, const lower_file *lower);

static inline unsigned wal_slots(int first, int count)
{
    return WAL_SLOT(first + count) - WAL_SLOT(first);
}

/* As xLock and xUnlock. */
int locks_take(held_locks *locks, int level);
void locks_disown(held_locks *locks, int level);
int locks_release(held_locks *locks, int level);

/* As xShmLock. `mode` is SQLITE_SHM_SHARED or SQLITE_SHM_EXCLUSIVE. */
int locks_take_wal(held_locks *locks, int first, int count, int mode);
void locks_disown_wal(held_locks *locks, int first, int count, int mode);
int locks_release_wal(held_locks *locks, int first, int count, int mode);

/* In place of locks_release_wal for one shared slot, where a lease is harmless. */
int locks_release_or_lease(held_locks *locks, int slot);

/* As xShmUnmap, which ends every WAL lock. */
int locks_unmap_wal(held_locks *locks, int delete);

#endif
