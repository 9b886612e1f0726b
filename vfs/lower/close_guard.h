/* Closing any descriptor of a file drops all the process's locks on it. The unix VFS puts a close
 * off while it has locks, but decides that before it closes, and another thread can take a first
 * lock in between. Two processes then write at once. So a close and a first lock take turns. */
#ifndef VFS_LOWER_CLOSE_GUARD_H
#define VFS_LOWER_CLOSE_GUARD_H

#include "vfs/base/sqlite.h"

#include <sys/stat.h>

typedef struct close_guard close_guard;

close_guard *close_guard_of(const struct stat *identity);

/* As xLock and xClose. `guard` may be NULL. */
int close_guard_lock(close_guard *guard, sqlite3_file *file, int level);
int close_guard_close(close_guard *guard, sqlite3_file *file);

#endif
