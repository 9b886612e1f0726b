/* Writing dirty pages through the scheduler. Called with the pool lock, which is released during
 * the writes and to wait. */
#ifndef BUFPOOL_EVICTION_WRITE_BACK_H
#define BUFPOOL_EVICTION_WRITE_BACK_H

#include "bufpool/eviction/core.h"

/* Writes a dirty victim, if it is still in `state`. */
bufpool_status write_back_victim(bufpool *pool, bufpool_frame *frame, uint64_t state);

/* Writes a resident page, even a clean one: its holder may have changed it. */
bufpool_status write_back_page(bufpool_file *file, bufpool_page_id id);

/* Writes the dirty pages; with `wait`, also those that others have latched or are writing. */
bufpool_status write_back_file(bufpool_file *file, bool wait);

#endif
