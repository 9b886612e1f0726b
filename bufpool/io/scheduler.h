/* What only the pool asks of the scheduler. Its public calls are in bufpool.h. */
#ifndef BUFPOOL_IO_SCHEDULER_H
#define BUFPOOL_IO_SCHEDULER_H

#include "bufpool/bufpool.h"

/* As bufpool_scheduler_submit, but a failure leaves no message, which a worker would allocate. */
bufpool_status scheduler_submit_hints(bufpool_scheduler *scheduler, bufpool_request *requests,
                                      size_t count);

/* Ends and joins the workers that have nothing to do. */
void scheduler_stop_workers(bufpool_scheduler *scheduler);

/* For fork hooks, and so without waiting. */
bool scheduler_is_in_this_thread(const bufpool_scheduler *scheduler); /* which holds its lock */
bool scheduler_is_at_rest(const bufpool_scheduler *scheduler);

/* In a forked child: starts afresh, whatever state the parent's threads left it in. */
void scheduler_forget_requests(bufpool_scheduler *scheduler);

#endif
