#include "vfs/lower/close_guard.h"
#include "bufpool/base/cancel.h"
#include "bufpool/base/mutex.h"

#define GUARDS 61

/* Files share these by inode number. */
static struct close_guard {
    _Alignas(64) mutex turn;
} guards[GUARDS];

close_guard *close_guard_of(const struct stat *identity)
{
    return &guards[identity->st_ino % GUARDS];
}

int close_guard_lock(close_guard *guard, sqlite3_file *file, int level)
{
    if (!guard || level != SQLITE_LOCK_SHARED)
        return file->pMethods->xLock(file, level);
    mutex_take(&guard->turn);
    int result = file->pMethods->xLock(file, level);
    mutex_release(&guard->turn);
    return result;
}

int close_guard_close(close_guard *guard, sqlite3_file *file)
{
    if (!guard)
        return file->pMethods->xClose(file);
    UNCANCELLABLE;
    mutex_take(&guard->turn);
    int result = file->pMethods->xClose(file);
    mutex_release(&guard->turn);
    return result;
}
