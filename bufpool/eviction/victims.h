/* How pages leave: by eviction, by being discarded, and at the last unpin. Called with the pool
 * lock. */
#ifndef BUFPOOL_EVICTION_VICTIMS_H
#define BUFPOOL_EVICTION_VICTIMS_H

#include "bufpool/eviction/core.h"

typedef enum leaving { LEAVING_EVICTED, LEAVING_DISPLACED, LEAVING_DROPPED } leaving;

/* Frees a resident frame if it is still in `state`, which must come from latch_count_pins and not
 * be in use. A displaced page counts as evicted, but was not the tiers' choice. */
bool victims_try_free(bufpool *pool, bufpool_frame *frame, uint64_t state, leaving why);

/* Takes a resident frame out of the table: freed if it is idle, else detached. Accepts NULL. */
void victims_discard(bufpool *pool, bufpool_frame *frame);

/* These two let other threads have the lock meanwhile. The second frees those of the file's frames
 * that nobody is using. */
void victims_discard_range(bufpool_file *file, bufpool_page_id first, bufpool_page_id last);
void victims_free_idle(bufpool_file *file, bool dirty_too, size_t keep);

/* Keeps a busy frame out of the search for victims until it is idle, if it is still in `state`. */
void victims_withhold(bufpool *pool, bufpool_frame *frame, uint64_t state);

/* Frees a detached frame, or gives back a withheld one, if it has become idle. */
void victims_settle(bufpool *pool, bufpool_frame *frame);

/* After a transition that ended I/O on the frame and returned `state`. */
void victims_end_io(bufpool *pool, bufpool_frame *frame, uint64_t state);

/* Drops a frame that could not be filled, and its loader's pin. */
void victims_abandon_load(bufpool *pool, bufpool_frame *frame);

/* In a forked child: undoes the I/O, and finishes the unpins, of threads that it does not have. */
void victims_recover(bufpool *pool);

#endif
