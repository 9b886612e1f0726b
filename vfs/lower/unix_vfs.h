/* What bufpool knows of SQLite's unix VFS and its variants. */
#ifndef VFS_LOWER_UNIX_VFS_H
#define VFS_LOWER_UNIX_VFS_H

#include "vfs/base/sqlite.h"

#include <stdbool.h>
#include <sys/stat.h>

bool unix_is_vfs(const sqlite3_vfs *parent);

/* What should be the descriptor of a file of a unix VFS, or -1. */
int unix_file_descriptor(const sqlite3_vfs *parent, const sqlite3_file *file);

/* The unix VFS's record of the file, if other threads may use its locks; otherwise NULL. They may
 * not if SQLite was built or configured without mutexes. */
const void *unix_shared_inode(const sqlite3_vfs *parent, const sqlite3_file *file,
                              const struct stat *identity);

/* The function that the program has given a unix VFS to read or write with, or NULL if it is the
 * system's. */
const void *unix_replaced_read(sqlite3_vfs *parent);
const void *unix_replaced_write(sqlite3_vfs *parent);

#endif
