/* The length of a segmented database, which ends where its first segment that is not full ends.
 * Nothing here needs a lock. */
#ifndef VFS_SEGMENTED_LENGTH_H
#define VFS_SEGMENTED_LENGTH_H

#include "vfs/segmented/file.h"

/* Both set `length`. The first looks at every segment, and the second only at those near the end.
 */
bufpool_status segmented_verify(segmented_file *file);
bufpool_status segmented_measure(segmented_file *file);

/* Loads the state, and a length that fits it. */
bufpool_status segmented_refresh(segmented_file *file);

/* A missing segment has no bytes. */
bufpool_status segmented_length_of(segmented_file *file, uint64_t segment, uint64_t *bytes);

#endif
