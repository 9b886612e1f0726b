/* The pool holds one version of a page, usually the newest, and the frame's tag says which.
 * 0 is the file's version. A WAL frame's number and generation say that it is that frame's. */
#ifndef VFS_COHERENCE_TAG_H
#define VFS_COHERENCE_TAG_H

#include <stdint.h>

#define TAG_NOT_IN_FILE UINT64_C(1) /* only in the WAL so far */
#define TAG_DEFERRED UINT64_C(2)    /* the file's version, once its writer has flushed it */
#define TAG_VERSION(generation, frame) ((uint64_t)(generation) << 34 | (uint64_t)(frame) << 2)
#define TAG_VERSION_OF(tag) ((tag) & ~(TAG_NOT_IN_FILE | TAG_DEFERRED))
#define TAG_WAL_FRAME(tag) ((uint32_t)((tag) >> 2))

#endif
