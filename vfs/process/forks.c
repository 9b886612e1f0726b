#include "vfs/process/forks.h"
#include "bufpool/base/mutex.h"
#include "vfs/base/pool_size.h"
#include "vfs/base/runtime.h"
#include "vfs/checkpoint/syncer.h"
#include "vfs/coherence/shared_file.h"
#include "vfs/lower/close_guard.h"
#include "vfs/lower/lease.h"
#include "vfs/observe/meter.h"
#include "vfs/process/settings.h"

#include <unistd.h>

static void (*on_broken_pool)(void);
static atomic_bool held_for_fork;
static atomic_uint forks_under_way; /* also after the locks were let go */
static _Thread_local pid_t forking_from;

/* The settings' lock is not taken: its holder may be waiting for a lock that another module's fork
 * handler has. The child just gets a new one. */
static void before_fork(void)
{
    leases_before_fork();
    shared_files_lock();
    if (runtime.pool)
        bufpool_fork_prepare(runtime.pool);
    held_for_fork = true;
    forks_under_way++;
    forking_from = getpid();
}

static void let_go(void)
{
    if (!atomic_exchange(&held_for_fork, false))
        return;
    if (runtime.pool)
        bufpool_fork_parent(runtime.pool);
    shared_files_unlock();
}

static void after_fork_in_parent(void)
{
    forking_from = 0;
    forks_under_way--;
    let_go();
    leases_after_fork(false);
}

/* If the locks were let go early and some thread was inside the pool, the child takes a new one. */
static void after_fork_in_child(void)
{
    if (!forking_from)
        return;
    forking_from = 0;
    forks_under_way = 0;
    runtime.forks++;
    bufpool *pool = runtime.pool;
    bool is_whole =
        atomic_exchange(&held_for_fork, false) || !pool || bufpool_fork_try_prepare(pool);
    shared_files_disown(is_whole);
    meters_leave_to_parent();
    leases_after_fork(true);
    close_guards_reset();
    syncer_reset();
    pool_size_reset_lock();
    settings_reset_lock();
    if (pool && is_whole)
        bufpool_fork_child(pool);
    if (!is_whole)
        on_broken_pool();
}

/* The host's handlers that were registered before ours run while we hold the locks. */
static void on_stall(bool overdue)
{
    if (!overdue && !forks_under_way)
        return;
    if (forking_from && forking_from != getpid())
        after_fork_in_child();
    else if (forking_from || overdue)
        let_go();
}

bufpool_status forks_watch(void (*replace_pool)(void))
{
    on_broken_pool = replace_pool;
    mutex_set_stall_handler(on_stall);
    return pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child) == 0
               ? BUFPOOL_OK
               : bufpool_error_set(BUFPOOL_NO_MEMORY, "out of memory");
}
