/* SQLite, as every file in vfs/ sees it: through the table of routines that the host hands over. */
#ifndef VFS_SQLITE_H
#define VFS_SQLITE_H

#include <sqlite3ext.h>

/* The table's usual name may be taken by another extension in a statically linked program. */
#define sqlite3_api bufpool_sqlite_api
SQLITE_EXTENSION_INIT3

#endif
