/* The sqlite3_vfs named "bufpool". */
#ifndef VFS_VFS_H
#define VFS_VFS_H

#include "bufpool/bufpool.h"
#include "vfs/base/sqlite.h"

#include <stdbool.h>

/* Registers it as the settings ask. `name` and `app_data` become its zName and pAppData. */
bufpool_status vfs_register(const char *name, const void *app_data);

/* For when SQLite has been unloaded, and its VFSes with it. */
void vfs_forget(void);

/* NULL until it is registered. */
sqlite3_vfs *vfs_parent(void);

bool vfs_is_ours(const sqlite3_vfs *vfs);

#endif
