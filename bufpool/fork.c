#include "bufpool/fork.h"

#include "bufpool/file.h"
#include "bufpool/io/scheduler.h"

void bufpool_fork_prepare(bufpool *pool)
{
    lock_take(&pool->lock);
}

bool bufpool_fork_try_prepare(bufpool *pool)
{
    return !mutex_is_orphaned(&pool->lock.mutex) && lock_try(&pool->lock);
}

void bufpool_fork_parent(bufpool *pool)
{
    lock_release(&pool->lock);
}

/* I/O in flight belongs to threads that the child does not have, so nobody may wait for it. */
void bufpool_fork_child(bufpool *pool)
{
    forks_notice();
    lock_forget_waiters(&pool->lock);
    scheduler_forget_requests(pool->scheduler);
    files_recover(pool);
    lock_release(&pool->lock);
}

static bool is_interrupted(const bufpool *pool)
{
    return mutex_is_mine(&pool->lock.mutex) || scheduler_is_in_this_thread(pool->scheduler);
}

/* Whether the child would inherit nothing that another thread has begun. */
static bool is_quiet(void *argument)
{
    const bufpool *pool = argument;
    return scheduler_is_at_rest(pool->scheduler) && !thread_has_company();
}

/* In a program with one thread, the workers are given time to finish. Its child then needs no
 * repair, which would also undo a read that a signal handler has interrupted (rule T3). */
void pool_before_fork(bufpool *pool)
{
    if (is_interrupted(pool))
        return;
    if (!thread_has_company())
        forks_wait_until(is_quiet, pool);
    mutex_reserve(&pool->lock.mutex);
}

bool pool_after_fork_in_child(bufpool *pool)
{
    if (mutex_is_orphaned(&pool->lock.mutex)) {
        lock_take(&pool->lock);
        return false;
    }
    lock_forget_waiters(&pool->lock);
    if (!is_interrupted(pool) && !is_quiet(pool) && bufpool_fork_try_prepare(pool))
        bufpool_fork_child(pool);
    return true;
}
