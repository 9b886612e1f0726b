/* The pool as a whole: creating, resizing, changing the policy, destroying. */
#include "bufpool/eviction/shrink.h"
#include "bufpool/file.h"
#include "bufpool/io/scheduler.h"

#include <stdlib.h>
#include <string.h>

#define MOST_PARTITIONS 1024

static bufpool_status check_size(uint64_t size)
{
    size_t smallest = bufpool_frame_cost(BUFPOOL_MIN_PAGE_SIZE, 0);
    if (size < smallest)
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "a pool of %llu bytes is too small: one frame takes at least %zu",
                                 (unsigned long long)size, smallest);
    if (size > BUFPOOL_MAX_SIZE || size > SIZE_MAX / 2)
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "a pool of %llu bytes is too large: the limit is 1T",
                                 (unsigned long long)size);
    return BUFPOOL_OK;
}

static void free_pool(bufpool *pool)
{
    bufpool_scheduler_destroy(pool->scheduler);
    tiers_destroy(&pool->tiers);
    access_destroy(&pool->accesses);
    latches_destroy(&pool->latches);
    residents_destroy(&pool->residents);
    free(pool);
}

static bool is_pinned(const void *context, uint32_t slot)
{
    bufpool *pool = (bufpool *)context;
    return latch_count_pins(&pool->latches, slots_frame(&pool->residents.slots, slot)) &
           FRAME_PINNED;
}

/* Evicts nothing. */
static void set_budget(bufpool *pool, uint64_t bytes)
{
    residents_set_size(&pool->residents, budget_set(&pool->budget, &pool->residents, bytes));
}

static bufpool_status assemble(bufpool *pool, const bufpool_options *options)
{
    residents *pages = &pool->residents;
    latches_init(&pool->latches, &pages->table, &pages->slots, &pool->lock);
    access_init(&pool->accesses, &pool->tiers, &pool->lock);
    if (!residents_init(pages, &pool->lock, (size_t)(options->size / USUAL_PAGE_SIZE)))
        return error_no_memory();
    set_budget(pool, options->size);
    tiers_init(&pool->tiers, pages);
    bufpool_status status = tiers_set_policy(&pool->tiers, options->policy, is_pinned, pool);
    return status == BUFPOOL_OK ? bufpool_scheduler_create(options->workers, &pool->scheduler)
                                : status;
}

bufpool_status bufpool_create(const bufpool_options *options, bufpool **out)
{
    if (!options || !out)
        return bufpool_error_set(BUFPOOL_INVALID, "creating a pool needs options");
    bufpool_status status = check_size(options->size);
    if (status != BUFPOOL_OK)
        return status;
    unsigned partitions = options->partitions;
    if (partitions > MOST_PARTITIONS || (partitions & (partitions - 1)))
        return bufpool_error_set(BUFPOOL_INVALID, "%u partitions: expected a power of two up to %d",
                                 partitions, MOST_PARTITIONS);

    bufpool *pool = aligned_alloc(CACHE_LINE, sizeof *pool);
    if (!pool)
        return error_no_memory();
    memset(pool, 0, sizeof *pool);
    status = assemble(pool, options);
    if (status != BUFPOOL_OK) {
        free_pool(pool);
        return status;
    }
    *out = pool;
    return BUFPOOL_OK;
}

bufpool_status bufpool_destroy(bufpool *pool)
{
    if (!pool)
        return BUFPOOL_OK;
    bufpool_status status = files_close_all(pool);
    if (status == BUFPOOL_OK)
        free_pool(pool);
    return status;
}

static bufpool_status no_pool(void)
{
    return bufpool_error_set(BUFPOOL_INVALID, "the pool is NULL");
}

bufpool_status bufpool_resize(bufpool *pool, uint64_t size)
{
    if (!pool)
        return no_pool();
    bufpool_status status = check_size(size);
    if (status != BUFPOOL_OK)
        return status;
    lock_take(&pool->lock);
    if (size != pool->budget.bytes) {
        access_drain_own(&pool->accesses);
        set_budget(pool, size);
        tiers_follow_resize(&pool->tiers);
    }
    status = admission_shed_overflow(pool);
    lock_release(&pool->lock);
    return status;
}

void bufpool_release_idle(bufpool *pool, uint64_t keep_bytes)
{
    if (!pool)
        return;
    lock_take(&pool->lock);
    shrink_idle_memory(pool, keep_bytes);
    lock_release(&pool->lock);
}

void bufpool_stop_workers(bufpool *pool)
{
    if (pool)
        scheduler_stop_workers(pool->scheduler);
}

bufpool_status bufpool_policy_set(bufpool *pool, const char *text)
{
    if (!pool)
        return no_pool();
    lock_take(&pool->lock);
    access_drain_all(&pool->accesses);
    bufpool_status status = tiers_set_policy(&pool->tiers, text, is_pinned, pool);
    lock_release(&pool->lock);
    return status;
}
