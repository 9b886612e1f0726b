/* Making room for a page, and letting it in. Called with the pool lock, which is released to write
 * a dirty victim, to wait for I/O, or to give another thread its turn. */
#ifndef BUFPOOL_EVICTION_ADMISSION_H
#define BUFPOOL_EVICTION_ADMISSION_H

#include "bufpool/eviction/victims.h"

typedef struct newcomer {
    bufpool_file *file;
    bufpool_page_id page;
    frame_purpose purpose; /* a prefetch fails rather than let go of the lock */
    bool must_be_allocated;
    bool transient;
} newcomer;

/* Evicts until the page fits, then gives it a frame. Succeeds with NULL if it is resident. */
bufpool_status admission_admit(newcomer page, bufpool_frame **out);

/* The same, discarding a resident page of that id. */
bufpool_status admission_replace(newcomer page, bufpool_frame **out);

/* Evicts until the pool is within its size, or all that is left is pinned. */
bufpool_status admission_shed_overflow(bufpool *pool);

/* Without the lock, after a release that left a state for which frame_needs_settling is true. */
void admission_settle(bufpool *pool, bufpool_frame *frame);

#endif
