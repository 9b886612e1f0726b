#include "vfs/lower/locks.h"

int locks_take(held_locks *locks, int level)
{
    int result = locks->file->pMethods->xLock(locks->file, level);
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
    int result = locks->file->pMethods->xShmLock(locks->file, first, count, SQLITE_SHM_LOCK | mode);
    if (result == SQLITE_OK)
        *held_in(locks, mode) |= wal_slots(first, count);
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

int locks_unmap_wal(held_locks *locks, int delete)
{
    locks->exclusive_wal = locks->shared_wal = 0;
    return locks->file->pMethods->xShmUnmap(locks->file, delete);
}
