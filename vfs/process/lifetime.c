#include "vfs/process/lifetime.h"
#include "vfs/base/runtime.h"
#include "vfs/base/scratch.h"
#include "vfs/checkpoint/syncer.h"
#include "vfs/coherence/shared_file.h"
#include "vfs/lower/lease.h"
#include "vfs/observe/meter.h"
#include "vfs/process/forks.h"
#include "vfs/process/settings.h"
#include "vfs/record/recording.h"

/* The variables have been read and forks are watched. Guarded by the settings' lock. */
static bool configured;

/* A fork holds this lock from one handler to the next, so they agree on whether there is a pool. */
static void set_pool(bufpool *pool)
{
    shared_files_lock();
    runtime.pool = pool;
    shared_files_unlock();
}

static void replace_pool(void)
{
    bufpool *broken = runtime.pool;
    runtime.started = false;
    runtime.pool = NULL;
    if (lifetime_start() != BUFPOOL_OK && !runtime.pool)
        runtime.pool = broken;
}

static bufpool_status start(void)
{
    bufpool_status status = configured ? BUFPOOL_OK : settings_read_sandbox_variable();
    bufpool *pool = runtime.pool;
    /* Small at first, so that a small pool does not get the page table of a large one. */
    if (status == BUFPOOL_OK && !pool)
        status = bufpool_create(
            &(bufpool_options){.size = SMALLEST_POOL_SIZE, .policy = settings_policy()}, &pool);
    set_pool(pool);
    if (status == BUFPOOL_OK && !configured) {
        meters_join_ledger();
        recording_start();
        status = settings_read_other_variables();
    }
    if (status == BUFPOOL_OK)
        status = bufpool_resize(runtime.pool, runtime.size);
    if (status == BUFPOOL_OK)
        status = bufpool_advice_enable(runtime.pool, runtime.advice);
    if (status == BUFPOOL_OK && !configured)
        status = forks_watch(replace_pool);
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
