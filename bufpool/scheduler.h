/* The scheduler's part in a fork. Its public calls are in bufpool.h. */
#ifndef BUFPOOL_SCHEDULER_H
#define BUFPOOL_SCHEDULER_H

#include "bufpool/bufpool.h"

void scheduler_fork_prepare(bufpool_scheduler *scheduler);
void scheduler_fork_parent(bufpool_scheduler *scheduler);

/* Forgets the parent's workers and requests. */
void scheduler_fork_child(bufpool_scheduler *scheduler);

#endif
