/* How pages leave: by eviction, by being discarded, and at the last unpin. Called with the pool
 * lock. */
#ifndef BUFPOOL_EVICTION_VICTIMS_H
#define BUFPOOL_EVICTION_VICTIMS_H

#include "bufpool/eviction/access.h"
#include "bufpool/frames/latch.h"

typedef struct victim_counts {
    uint64_t evictions, discards, prefetches_unused;
} victim_counts;

typedef struct victims {
    residents *residents;
    latches *latches;
    tiers *tiers;
    accesses *accesses;
    victim_counts counts;
} victims;

static inline bufpool_frame *victims_find(victims *self, const frame_group *group,
                                          bufpool_page_id page)
{
    return residents_find(self->residents, group, page);
}

/* A state of the frame by which to decide its fate, with all its pins counted. */
static inline uint64_t victims_inspect(victims *self, bufpool_frame *frame)
{
    return latch_census(self->latches, frame);
}

typedef enum leaving { LEAVING_EVICTED, LEAVING_DISPLACED, LEAVING_DROPPED } leaving;

/* Frees a resident frame if it is still in `state`, which must be inspected and not in use. A
 * displaced page counts as evicted, but was not the tiers' choice. */
bool victims_try_free(victims *self, bufpool_frame *frame, uint64_t state, leaving why);

/* Takes a resident frame out of the table: freed if it is idle, else detached. Accepts NULL. */
void victims_discard(victims *self, bufpool_frame *frame);
void victims_discard_range(victims *self, frame_group *group, bufpool_page_id first,
                           bufpool_page_id last);

/* Frees those of the group's frames that nobody is using. */
void victims_free_idle(victims *self, frame_group *group, bool dirty_too);

/* Keeps a busy frame out of the search for victims until it is idle. */
void victims_withhold(victims *self, bufpool_frame *frame, uint64_t state);

/* Frees a detached frame, or gives back a withheld one, if it has become idle. */
void victims_settle(victims *self, bufpool_frame *frame);

/* Clears the flags of the caller's I/O on a frame, and settles it. */
void victims_end_io(victims *self, bufpool_frame *frame, uint64_t flags);

/* In a forked child: undoes the I/O, and finishes the unpins, of threads that it does not have. */
void victims_recover(victims *self);

#endif
