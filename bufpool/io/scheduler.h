/* What only the pool asks of the scheduler. Its public calls are in bufpool.h. */
#ifndef BUFPOOL_IO_SCHEDULER_H
#define BUFPOOL_IO_SCHEDULER_H

#include "bufpool/bufpool.h"

/* As bufpool_scheduler_submit, but a failure leaves no message, which a worker would allocate. */
bufpool_status scheduler_submit_hints(bufpool_scheduler *scheduler, bufpool_request *requests,
                                      size_t count);

/* Ends and joins the workers that have nothing to do. */
void scheduler_stop_workers(bufpool_scheduler *scheduler);

void scheduler_fork_prepare(bufpool_scheduler *scheduler);
bool scheduler_fork_try_prepare(bufpool_scheduler *scheduler);
void scheduler_fork_parent(bufpool_scheduler *scheduler);

/* Forgets the parent's workers and requests. */
void scheduler_fork_child(bufpool_scheduler *scheduler);

#endif
