#include "vfs/process/lifetime.h"
#include "bufpool/fork.h"
#include "vfs/base/runtime.h"
#include "vfs/base/scratch.h"
#include "vfs/checkpoint/syncer.h"
#include "vfs/files/shared_file.h"
#include "vfs/lower/lease.h"
#include "vfs/observe/meter.h"
#include "vfs/process/settings.h"
#include "vfs/record/recording.h"

/* The variables have been read. Guarded by the settings' lock. */
static bool configured;

/* A fork reserves this lock before it looks at the pool, which so cannot be freed under it. */
static void set_pool(bufpool *pool)
{
    shared_files_lock();
    runtime.pool = pool;
    shared_files_unlock();
}

/* Small at first, so that a small pool does not get the page table of a large one. */
static bufpool_status create_pool(bufpool **pool)
{
    return bufpool_create(
        &(bufpool_options){.size = SMALLEST_POOL_SIZE, .policy = settings_policy()}, pool);
}

static bufpool_status apply_settings_to_pool(void)
{
    bufpool_status status = bufpool_resize(runtime.pool, runtime.size);
    return status == BUFPOOL_OK ? bufpool_advice_enable(runtime.pool, runtime.advice) : status;
}

static void reserve_files_and_pool(void)
{
    mutex *list = shared_files_mutex();
    if ((mutex_is_mine(list) || mutex_reserve(list)) && runtime.pool)
        pool_before_fork(runtime.pool);
}

/* If another thread was changing the pool, new connections get a new one (rule T3). */
static void inherit_files_and_pool(void)
{
    bool is_whole = !runtime.pool || pool_after_fork_in_child(runtime.pool);
    shared_files_disown(is_whole);
    if (!is_whole && create_pool(&runtime.pool) == BUFPOOL_OK)
        (void)apply_settings_to_pool();
}

/* All that the library does at a fork. The first column is in the order of the locks. */
static const fork_hooks hooks[] = {
    {leases_before_fork, leases_after_fork_in_child},
    {reserve_files_and_pool, inherit_files_and_pool},
    {NULL, mappings_after_fork_in_child},
    {NULL, meters_leave_to_parent},
    {NULL, NULL},
};

static bufpool_status start(void)
{
    bufpool_status status = configured ? BUFPOOL_OK : settings_read_sandbox_variable();
    bufpool *pool = runtime.pool;
    if (status == BUFPOOL_OK && !pool)
        status = create_pool(&pool);
    set_pool(pool);
    if (status == BUFPOOL_OK && !configured) {
        meters_join_ledger();
        recording_start();
        status = settings_read_other_variables();
    }
    if (status == BUFPOOL_OK)
        status = apply_settings_to_pool();
    if (status == BUFPOOL_OK && !forks_watch(hooks))
        status = bufpool_error_set(BUFPOOL_NO_MEMORY, "out of memory");
    runtime.started = status == BUFPOOL_OK;
    configured |= runtime.started;
    return status;
}

/* No lock in the usual case: changing a setting can start SQLite, which comes back here. */
bufpool_status lifetime_start(void)
{
    if (runtime.started)
        return BUFPOOL_OK;
    settings_lock();
    bufpool_status status = runtime.started ? BUFPOOL_OK : start();
    settings_unlock();
    return status;
}

void lifetime_stop(bool has_caches)
{
    scratch_free_idle();
    leases_stop();
    syncer_stop();
    mappings_stop();
    shared_files_drop_kept();
    settings_lock();
    bufpool *pool = runtime.pool;
    shared_files_lock();
    bool in_use = has_caches || shared_files_first();
    shared_files_unlock();
    if (pool && in_use) {
        runtime_rest();
    } else {
        runtime.started = false;
        set_pool(NULL);
        meters_reset();
        /* Only a forked child can find a page still pinned, and then that pool is left behind. */
        (void)bufpool_destroy(pool);
    }
    settings_unlock();
}
