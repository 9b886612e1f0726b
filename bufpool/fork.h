/* A pool across fork(), for hooks that may have interrupted their own thread and may not wait for
 * long. The public calls in bufpool.h are the simpler way, for a program that knows its forks. */
#ifndef BUFPOOL_FORK_H
#define BUFPOOL_FORK_H

#include "bufpool/bufpool.h"

void pool_before_fork(bufpool *pool);

/* Returns false if another thread was changing the pool. It then stays locked for good. */
bool pool_after_fork_in_child(bufpool *pool);

#endif
