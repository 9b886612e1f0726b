/* The sqlite3_vfs named "bufpool". */
#ifndef VFS_VFS_H
#define VFS_VFS_H

#include "bufpool/bufpool.h"
#include "vfs/sqlite.h"

/* The mmap_size that turns zero-copy on: one that no program would choose. */
#define ZERO_COPY_MMAP_SIZE 2147418111

/* Registers it, or registers it again. `parent` is as for vfs_set_parent, or NULL to keep it. */
bufpool_status vfs_register(const char *parent, bool make_default);

/* Names the VFS that files are opened on from now on; "" is the one that was the default. */
bufpool_status vfs_set_parent(const char *name);
sqlite3_vfs *vfs_parent(void);

bool vfs_is_ours(const sqlite3_vfs *vfs);

#endif
