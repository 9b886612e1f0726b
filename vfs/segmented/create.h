/* Creates a segmented database in its folder. The manifest appears last and at once, so a database
 * exists wholly or not at all, and an interrupted creation is finished by the next. */
#ifndef VFS_SEGMENTED_CREATE_H
#define VFS_SEGMENTED_CREATE_H

#include "vfs/segmented/file.h"

/* Makes the database in `folder`, unless it is there. */
bufpool_status segmented_create(segment_folder *folder, uint64_t segment_size);

/* Waits until no process is creating the database in `folder`. */
void segmented_await_creation(segment_folder *folder);

#endif
