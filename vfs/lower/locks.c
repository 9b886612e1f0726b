#include "vfs/lower/locks.h"
#include "bufpool/base/forks.h"
#include "vfs/base/runtime.h"
#include "vfs/lower/unix_vfs.h"
#include "vfs/segmented/segmented.h"

#include <string.h>

void locks_init(held_locks *locks, const lower_file *lower)
{
    *locks =
        (held_locks){.lower = lower, .file = lower->file, .lease.generation = forks.generation};
}

/* Leases and background checkpoints use the handle from other threads. The other variants of the
 * unix VFS keep the wal-index in the heap, or have none. */
static void find_shared_inode(held_locks *locks)
{
    const lower_file *lower = locks->lower;
    locks->has_looked_for_inode = true;
    if (!lower->has_known_layout || strcmp(lower->parent->zName, "unix") != 0)
        return;
    sqlite3_file *own = lower->segmented ? segmented_lock_file(lower->file) : lower->file;
    locks->lease.inode = unix_shared_inode(lower->parent, own, &lower->identity);
    locks->lease.file = locks->lease.inode ? own : NULL;
}

int locks_take(held_locks *locks, int level)
{
    int result = close_guard_lock(locks->lower->guard, locks->file, level);
    if (result == SQLITE_OK && level > locks->level)
        locks->level = level;
    return result;
}

void locks_disown(held_locks *locks, int level)
{
    locks->level = level;
}

int locks_release(held_locks *locks, int level)
{
    return locks->file->pMethods->xUnlock(locks->file, level);
}

static unsigned *held_in(held_locks *locks, int mode)
{
    return mode & SQLITE_SHM_SHARED ? &locks->shared_wal : &locks->exclusive_wal;
}

int locks_take_wal(held_locks *locks, int first, int count, int mode)
{
    bool is_shared = mode & SQLITE_SHM_SHARED;
    int result = SQLITE_OK;
    if (!locks->has_looked_for_inode && (runtime.leases || runtime.checkpoints_in_background))
        find_shared_inode(locks);
    if (!lease_resume(&locks->lease, is_shared ? first : 0)) {
        if (!is_shared && first + count > WAL_LOCK_READ_0)
            leases_yield(locks->lease.inode, wal_slots(first, count));
        result = locks->file->pMethods->xShmLock(locks->file, first, count, SQLITE_SHM_LOCK | mode);
    }
    if (result == SQLITE_OK)
        *held_in(locks, mode) |= wal_slots(first, count);
    locks->has_written |= !is_shared && first == WAL_LOCK_WRITE;
    return result;
}

void locks_disown_wal(held_locks *locks, int first, int count, int mode)
{
    *held_in(locks, mode) &= ~wal_slots(first, count);
}

int locks_release_wal(held_locks *locks, int first, int count, int mode)
{
    return locks->file->pMethods->xShmLock(locks->file, first, count, SQLITE_SHM_UNLOCK | mode);
}

/* A checkpoint is likely to follow a write. */
int locks_release_or_lease(held_locks *locks, int slot)
{
    bool may_lease = slot >= WAL_LOCK_READ_0 && !locks->has_written && !locks->exclusive_wal &&
                     !locks->shared_wal;
    locks->has_written = false;
    return may_lease && lease_keep(&locks->lease, slot)
               ? SQLITE_OK
               : locks_release_wal(locks, slot, 1, SQLITE_SHM_SHARED);
}

int locks_unmap_wal(held_locks *locks, int delete)
{
    lease_close(&locks->lease);
    locks->exclusive_wal = locks->shared_wal = 0;
    return locks->file->pMethods->xShmUnmap(locks->file, delete);
}
