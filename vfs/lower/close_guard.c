#include "vfs/lower/close_guard.h"
#include "bufpool/base/cancel.h"
#include "bufpool/base/mutex.h"

#define GUARDS 61

/* Files share these by inode number. A mutex of zeros is an unlocked one. */
static struct close_guard {
    _Alignas(64) pthread_mutex_t turn;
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
    pthread_mutex_unlock(&guard->turn);
    return result;
}

int close_guard_close(close_guard *guard, sqlite3_file *file)
{
    if (!guard)
        return file->pMethods->xClose(file);
    UNCANCELLABLE;
    mutex_take(&guard->turn);
    int result = file->pMethods->xClose(file);
    pthread_mutex_unlock(&guard->turn);
    return result;
}

void close_guards_reset(void)
{
    for (int i = 0; i < GUARDS; i++)
        pthread_mutex_init(&guards[i].turn, NULL);
}
