/* The pool across fork(). */
#include "bufpool/file.h"
#include "bufpool/io/scheduler.h"

void bufpool_fork_prepare(bufpool *pool)
{
    lock_take(&pool->lock);
    scheduler_fork_prepare(pool->scheduler);
}

bool bufpool_fork_try_prepare(bufpool *pool)
{
    if (!lock_try(&pool->lock))
        return false;
    if (scheduler_fork_try_prepare(pool->scheduler))
        return true;
    lock_release(&pool->lock);
    return false;
}

void bufpool_fork_parent(bufpool *pool)
{
    scheduler_fork_parent(pool->scheduler);
    lock_release(&pool->lock);
}

/* I/O in flight belongs to threads that the child does not have, so nobody may wait for it. */
void bufpool_fork_child(bufpool *pool)
{
    bufpool_fork_parent(pool);
    scheduler_fork_child(pool->scheduler);
    lock_init(&pool->lock);
    files_recover(pool);
}
