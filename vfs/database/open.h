/* Opening a main database: finding out whether the pool can hold it, and joining the handle's
 * parts. */
#ifndef VFS_DATABASE_OPEN_H
#define VFS_DATABASE_OPEN_H

#include "vfs/base/sqlite.h"

/* As xOpen. The pool must have been started. */
int database_open(sqlite3_vfs *parent, const char *name, sqlite3_file *file, int flags,
                  int *out_flags);

#endif
