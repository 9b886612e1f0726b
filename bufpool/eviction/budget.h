/* How much of its budget the pool uses. The host's own allocations cannot evict, so where address
 * space is scarce the pool takes only a share of it. Called with the pool lock. */
#ifndef BUFPOOL_EVICTION_BUDGET_H
#define BUFPOOL_EVICTION_BUDGET_H

#include "bufpool/frames/residents.h"

typedef struct budget {
    const residents *residents;
    uint64_t bytes;       /* as set */
    uint64_t ceiling;     /* since memory was refused */
    int64_t until_review; /* admission counts it down in bytes, and asks for a review below 0 */
    int64_t until_regrowth;
} budget;

/* These return the size that the system has room for now. */
uint64_t budget_set(budget *self, const residents *pages, uint64_t bytes);
uint64_t budget_review(budget *self);
uint64_t budget_note_refusal(budget *self);

#endif
