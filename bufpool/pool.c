/* The pool as a whole: creating, resizing, changing the policy, flushing, forking, destroying. */
#include "bufpool/pool.h"
#include "bufpool/io/scheduler.h"

#include <stdlib.h>
#include <string.h>

#define DEFAULT_PARTITIONS 32
#define MOST_PARTITIONS 1024
#define USUAL_PAGE_SIZE 4096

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

static void init_locks(bufpool *pool)
{
    /* The lock is held for less time than it takes to sleep, so a waiter spins first. */
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
#ifdef __GLIBC__
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ADAPTIVE_NP);
#endif
    pthread_mutex_init(&pool->lock, &attributes);
    pthread_mutexattr_destroy(&attributes);
    pthread_cond_init(&pool->io_finished, NULL);
    for (size_t i = 0; i < WAIT_STRIPES; i++) {
        pthread_mutex_init(&pool->stripes[i].lock, NULL);
        pthread_cond_init(&pool->stripes[i].changed, NULL);
    }
}

static void free_pool(bufpool *pool)
{
    bufpool_scheduler_destroy(pool->scheduler);
    advisor_destroy(pool->advisor);
    policy_destroy(pool->policy);
    table_destroy(&pool->table);
    memory_destroy(&pool->memory);
    for (size_t i = 0; i < pool->block_count; i++) {
        for (size_t frame = 0; frame < FRAMES_PER_BLOCK; frame++)
            free(pool->blocks[i]->frames[frame].extra);
        free(pool->blocks[i]);
    }
    free(pool->blocks);
    free(pool->idle_extra);
    for (size_t i = 0; i < THREAD_UNNUMBERED; i++)
        free(pool->logs[i]);
    for (size_t i = 0; i < WAIT_STRIPES; i++) {
        pthread_mutex_destroy(&pool->stripes[i].lock);
        pthread_cond_destroy(&pool->stripes[i].changed);
    }
    pthread_cond_destroy(&pool->io_finished);
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}

static bool is_pinned(const void *pool, uint32_t slot)
{
    return frame_state(pool_frame(pool, slot)) & FRAME_PINNED;
}

static bufpool_status create_policy(const bufpool *pool, const char *text, policy **out)
{
    bufpool_status status =
        policy_create(text ? text : BUFPOOL_DEFAULT_POLICY, pool->capacity, out);
    if (status == BUFPOOL_OK)
        policy_watch_pins(*out, is_pinned, pool);
    return status;
}

bufpool_status bufpool_create(const bufpool_options *options, bufpool **out)
{
    if (!options || !out)
        return bufpool_error_set(BUFPOOL_INVALID, "creating a pool needs options");
    bufpool_status status = check_size(options->size);
    if (status != BUFPOOL_OK)
        return status;
    unsigned partitions = options->partitions ? options->partitions : DEFAULT_PARTITIONS;
    if (partitions > MOST_PARTITIONS || (partitions & (partitions - 1)))
        return bufpool_error_set(BUFPOOL_INVALID, "%u partitions: expected a power of two up to %d",
                                 partitions, MOST_PARTITIONS);

    bufpool *pool = aligned_alloc(CACHE_LINE, sizeof *pool);
    if (!pool)
        return error_no_memory();
    memset(pool, 0, sizeof *pool);
    init_locks(pool);
    pool->budget = options->size;
    pool->ceiling = BUFPOOL_MAX_SIZE;
    pool->size = budget_usable(pool);
    pool->capacity = (size_t)((pool->size + USUAL_PAGE_SIZE - 1) / USUAL_PAGE_SIZE);
    pool->first_free = NO_SLOT;
    pool->spare = pool->unwritable = EMPTY_FRAME_LIST;
    memory_init(&pool->memory);
    memory_set_limit(&pool->memory, pool->size);

    status = create_policy(pool, options->policy, &pool->policy);
    if (status == BUFPOOL_OK)
        status = bufpool_scheduler_create(options->workers, &pool->scheduler);
    if (status == BUFPOOL_OK && !table_init(&pool->table, partitions, pool->capacity))
        status = error_no_memory();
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
    /* No page is dropped until all can be: a cache file's pages are nowhere else. */
    first_error error = {0};
    pool_lock(pool);
    for (bufpool_file *file = pool->files; file; file = file->next)
        first_error_note(&error, file_prepare_eviction(file));
    pool_unlock(pool);
    if (error.status != BUFPOOL_OK)
        return first_error_report(&error);
    while (pool->files)
        file_free(pool->files);
    free_pool(pool);
    return BUFPOOL_OK;
}

static bufpool_status no_pool(void)
{
    return bufpool_error_set(BUFPOOL_INVALID, "the pool is NULL");
}

bufpool_status bufpool_flush(bufpool *pool)
{
    if (!pool)
        return no_pool();
    first_error error = {0};
    pool_lock(pool);
    for (bufpool_file *file = pool->files; file; file = file->next) {
        file->flushes++;
        first_error_note(&error, write_back_file(file, true));
        file->flushes--;
        pthread_cond_broadcast(&pool->io_finished);
    }
    pool_unlock(pool);
    return first_error_report(&error);
}

bufpool_status bufpool_resize(bufpool *pool, uint64_t size)
{
    if (!pool)
        return no_pool();
    bufpool_status status = check_size(size);
    if (status != BUFPOOL_OK)
        return status;
    pool_lock(pool);
    if (size != pool->budget) {
        access_drain_all(pool);
        pool->budget = size;
        pool->ceiling = BUFPOOL_MAX_SIZE;
        pool->size = budget_usable(pool);
        rank_reckon_capacity(pool, USUAL_PAGE_SIZE);
        rank_restart_advisor(pool);
    }
    status = evict_overflow(pool);
    memory_set_limit(&pool->memory, pool->size + pool->unevictable_bytes);
    pool_unlock(pool);
    return status;
}

void bufpool_release_idle(bufpool *pool, uint64_t keep_bytes)
{
    if (!pool)
        return;
    pool_lock(pool);
    memory_release_idle(&pool->memory, keep_bytes);
    pool_unlock(pool);
}

void bufpool_stop_workers(bufpool *pool)
{
    if (pool)
        scheduler_stop_workers(pool->scheduler);
}

typedef struct handover {
    bufpool *pool;
    policy *successor;
} handover;

static void hand_over(void *context, uint32_t slot, const char *queue)
{
    (void)queue;
    const handover *to = context;
    const bufpool_frame *frame = pool_frame(to->pool, slot);
    policy_admit(to->successor, slot, frame_key(frame));
    if (frame_state(frame) & FRAME_PARKED)
        policy_set_evictable(to->successor, slot, false);
}

bufpool_status bufpool_policy_set(bufpool *pool, const char *text)
{
    if (!pool)
        return no_pool();
    pool_lock(pool);
    policy *successor = NULL;
    bufpool_status status = create_policy(pool, text, &successor);
    if (status == BUFPOOL_OK) {
        policy *unused = successor;
        status = policy_reserve(successor, pool_slot_count(pool));
        if (status == BUFPOOL_OK) {
            access_drain_all(pool);
            policy_list(pool->policy, hand_over, &(handover){pool, successor});
            unused = pool->policy;
            pool->policy = successor;
            rank_restart_advisor(pool);
        }
        policy_destroy(unused);
    }
    pool_unlock(pool);
    return status;
}

void bufpool_fork_prepare(bufpool *pool)
{
    pool_lock(pool);
    scheduler_fork_prepare(pool->scheduler);
}

bool bufpool_fork_try_prepare(bufpool *pool)
{
    if (pthread_mutex_trylock(&pool->lock) != 0)
        return false;
    if (scheduler_fork_try_prepare(pool->scheduler))
        return true;
    pool_unlock(pool);
    return false;
}

void bufpool_fork_parent(bufpool *pool)
{
    scheduler_fork_parent(pool->scheduler);
    pool_unlock(pool);
}

/* I/O in flight belongs to threads that the child does not have, so nobody may wait for it. */
void bufpool_fork_child(bufpool *pool)
{
    bufpool_fork_parent(pool);
    scheduler_fork_child(pool->scheduler);
    init_locks(pool);
    pool->forks++;
    pool->frames_in_io = 0;
    for (bufpool_file *file = pool->files; file; file = file->next)
        file->frames_in_io = file->flushes = 0;
    frame_recover_all(pool);
}
