/* Creates and frees the process's pool, and carries it across fork(). */
#ifndef VFS_PROCESS_LIFETIME_H
#define VFS_PROCESS_LIFETIME_H

#include "bufpool/bufpool.h"

/* Creates the pool and applies the BUFPOOL_* variables, unless that is done. Needs no SQLite. */
bufpool_status lifetime_start(void);

/* For sqlite3_shutdown: frees the pool, unless something still uses it. The settings stay. */
void lifetime_stop(bool has_caches);

#endif
