/* Making room for a page, and letting it in. Called with the pool lock, which is released to write
 * a dirty victim or to wait for I/O. */
#ifndef BUFPOOL_EVICTION_ADMISSION_H
#define BUFPOOL_EVICTION_ADMISSION_H

#include "bufpool/eviction/budget.h"
#include "bufpool/eviction/victims.h"
#include "bufpool/store/space.h"

/* Writes a dirty victim, if it is still in `state`. */
typedef bufpool_status victim_writer(void *context, bufpool_frame *frame, uint64_t state);

typedef struct admission {
    victims *victims;
    residents *residents;
    tiers *tiers;
    pool_lock *lock;
    victim_writer *write;
    void *write_context;
    budget budget;
} admission;

typedef struct newcomer {
    frame_group *group;
    bufpool_page_id page;
    uint64_t flags; /* for its frame's state */
    bool must_be_allocated;
    bool transient;
    bool may_overflow; /* go over budget rather than fail */
    bool no_wait;      /* fail rather than wait for other I/O or write a victim */
} newcomer;

/* Changes the size, and evicts nothing. */
void admission_set_budget(admission *self, uint64_t bytes);

/* Evicts until the page fits, then gives it a frame. Succeeds with NULL if it is resident. */
bufpool_status admission_admit(admission *self, newcomer page, bufpool_frame **out);

/* The same, discarding a resident page of that id. */
bufpool_status admission_replace(admission *self, newcomer page, bufpool_frame **out);

/* Evicts until the pool is within its size, or all that is left is pinned. */
bufpool_status admission_shed_overflow(admission *self);

#endif
