/* SQLite's page cache, on private frames of the pool. */
#ifndef VFS_PCACHE_H
#define VFS_PCACHE_H

#include "vfs/base/sqlite.h"

extern const sqlite3_pcache_methods2 pcache_methods;

#endif
