/* The file systems that keep their files on this machine's disks, by the type that statfs gives. */
#ifndef VFS_LOWER_FILE_SYSTEM_H
#define VFS_LOWER_FILE_SYSTEM_H

#include <linux/magic.h>
#include <stdbool.h>
#include <stdint.h>

#define ZFS_MAGIC 0x2fc12fc1
#define BCACHEFS_MAGIC 0xca451a4e
#define EROFS_MAGIC 0xe0f5e1e2

static inline bool file_system_is_local(uint32_t type)
{
    switch (type) {
    case EXT4_SUPER_MAGIC:
    case XFS_SUPER_MAGIC:
    case BTRFS_SUPER_MAGIC:
    case OVERLAYFS_SUPER_MAGIC:
    case F2FS_SUPER_MAGIC:
    case MSDOS_SUPER_MAGIC:
    case SQUASHFS_MAGIC:
    case ZFS_MAGIC:
    case BCACHEFS_MAGIC:
    case EROFS_MAGIC:
        return true;
    default:
        return false;
    }
}

#endif
