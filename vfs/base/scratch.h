/* Buffers for merging writes. A connection has one only while it writes, and the process keeps a
 * few for the next writer. */
#ifndef VFS_BASE_SCRATCH_H
#define VFS_BASE_SCRATCH_H

#include "vfs/base/format.h"

#define SCRATCH_SIZE ((size_t)LONGEST_WRITE * 2)

/* NULL if out of memory. */
void *scratch_take(void);

/* Accepts NULL. */
void scratch_give(void *buffer);
void scratch_free_idle(void);

#endif
