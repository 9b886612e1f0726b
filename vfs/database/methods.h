/* A database handle's locks, shared memory and file controls. The parent does the work, and the
 * handle's parts are told, because its locks decide what it may take from the pool. */
#ifndef VFS_DATABASE_METHODS_H
#define VFS_DATABASE_METHODS_H

#include "vfs/database/handle.h"

/* Returns the handle's table of methods, which suits what its parent can do. */
const sqlite3_io_methods *database_methods_init(database *db, int (*close)(sqlite3_file *file));

#endif
