/* SQLite, as every file in vfs/ sees it: through the table of routines that the host hands over. */
#ifndef VFS_BASE_SQLITE_H
#define VFS_BASE_SQLITE_H

#include <sqlite3ext.h>

/* The table's usual name may be taken by another extension in a statically linked program. */
#define sqlite3_api bufpool_sqlite_api
SQLITE_EXTENSION_INIT3

/* Names that the oldest supported headers lack. */
#ifndef SQLITE_OPEN_SUPER_JOURNAL
#define SQLITE_OPEN_SUPER_JOURNAL SQLITE_OPEN_MASTER_JOURNAL
#endif
#ifndef SQLITE_FCNTL_NULL_IO
#define SQLITE_FCNTL_NULL_IO 43
#endif
#ifndef SQLITE_IOERR_CORRUPTFS
#define SQLITE_IOERR_CORRUPTFS (SQLITE_IOERR | 33 << 8)
#endif
#ifndef SQLITE_TXN_NONE /* Without it no writer queues. */
#define SQLITE_TXN_NONE 0
#define sqlite3_txn_state(db, schema) ((void)(schema), -1)
#endif

/* xSectorSize is optional. */
static inline int sector_size_of(sqlite3_file *file)
{
    return file->pMethods->xSectorSize ? file->pMethods->xSectorSize(file) : 4096;
}

#endif
