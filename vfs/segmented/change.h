/* Writes and truncates. Growing fills segments from the bottom and shrinking empties them from the
 * top, so a process that is killed leaves a valid length. */
#ifndef VFS_SEGMENTED_CHANGE_H
#define VFS_SEGMENTED_CHANGE_H

#include "vfs/segmented/file.h"

bufpool_status segmented_write(segmented_file *file, const void *data, size_t amount,
                               uint64_t offset);
bufpool_status segmented_truncate(segmented_file *file, uint64_t length);

#endif
