/* Read-ahead: frames are made resident at once, marked as loading, and filled by the scheduler. */
#include "bufpool/base/sandbox.h"
#include "bufpool/io/scheduler.h"
#include "bufpool/pool.h"

#include <stdlib.h>

struct bufpool_prefetcher {
    bufpool_file *file;
    bufpool_store *store;

    /* Guarded by the pool lock. */
    size_t in_flight;
    struct batch *finished; /* for the prefetcher's own thread to free, as a worker must not */
    unsigned forks; /* the pool's count at the last request: a child waits for no older read */
};

/* The requests of one call. */
typedef struct batch {
    struct batch *next;
    bufpool_prefetcher *prefetcher;
    size_t unfinished; /* guarded by the pool lock */
    bufpool_frame **frames;
    bufpool_request requests[];
} batch;

bufpool_status bufpool_prefetcher_create(bufpool_file *file, bufpool_store *store,
                                         bufpool_prefetcher **out)
{
    if (!file || !store || !out || store->methods->caller_only)
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "a prefetcher needs a file, and a store that any thread may use");
    *out = malloc(sizeof **out);
    if (!*out)
        return error_no_memory();
    **out = (bufpool_prefetcher){.file = file, .store = store};
    return BUFPOOL_OK;
}

/* With the pool lock. */
static void count_finished(batch *reads)
{
    if (--reads->unfinished)
        return;
    reads->next = reads->prefetcher->finished;
    reads->prefetcher->finished = reads;
}

/* Releases the pool lock. */
static void unlock_and_free_finished(bufpool_prefetcher *prefetcher)
{
    batch *reads = prefetcher->finished;
    prefetcher->finished = NULL;
    pool_unlock(prefetcher->file->pool);
    for (batch *next; reads; reads = next) {
        next = reads->next;
        free(reads);
    }
}

static void finish_read(bufpool_request *request)
{
    batch *reads = request->context;
    bufpool_frame *frame = reads->frames[request - reads->requests];
    bufpool_file *file = reads->prefetcher->file;
    bufpool *pool = file->pool;

    pool_lock(pool);
    if (request->status == BUFPOOL_OK) {
        pool->counters.misses++;
        pool->counters.reads++;
        pool->counters.prefetches++;
    } else if (atomic_fetch_and(&frame->state, ~FRAME_UNUSED) & FRAME_RESIDENT) {
        frame_discard(frame);
    }
    latch_clear_locked(pool, frame, FRAME_LOADING);
    reads->prefetcher->in_flight--;
    count_finished(reads);
    io_end(file);
    pool_unlock(pool);
}

size_t bufpool_prefetcher_request(bufpool_prefetcher *prefetcher, const bufpool_page_id *ids,
                                  size_t count)
{
    bufpool_file *file = prefetcher->file;
    bufpool *pool = file->pool;
    if (sandbox_is_on())
        return 0;
    batch *reads =
        malloc(sizeof *reads + count * (sizeof(bufpool_request) + sizeof(bufpool_frame *)));
    if (!reads)
        return 0;
    reads->prefetcher = prefetcher;
    reads->frames = (bufpool_frame **)&reads->requests[count];

    size_t started = 0;
    pool_lock(pool);
    if (prefetcher->forks != pool->forks)
        prefetcher->in_flight = 0;
    prefetcher->forks = pool->forks;
    for (size_t i = 0; i < count; i++) {
        bufpool_frame *frame;
        bufpool_status status =
            evict_and_admit(file, ids[i], FRAME_LOADING | FRAME_UNUSED,
                            ADMIT_SPARE | ADMIT_NO_WAIT | ADMIT_ALLOCATED, &frame);
        if (status == BUFPOOL_EXISTS || status == BUFPOOL_INVALID)
            continue;
        if (status != BUFPOOL_OK)
            break;
        io_begin(file);
        reads->frames[started] = frame;
        reads->requests[started++] = (bufpool_request){.store = prefetcher->store,
                                                       .page = ids[i],
                                                       .data = frame->data,
                                                       .page_size = file->page_size,
                                                       .done = finish_read,
                                                       .context = reads};
    }
    reads->unfinished = started + 1;
    prefetcher->in_flight += started;
    pool_unlock(pool);

    bufpool_status status = scheduler_submit_hints(pool->scheduler, reads->requests, started);
    for (size_t i = 0; status != BUFPOOL_OK && i < started; i++) {
        reads->requests[i].status = status;
        finish_read(&reads->requests[i]);
    }
    pool_lock(pool);
    count_finished(reads);
    unlock_and_free_finished(prefetcher);
    return status == BUFPOOL_OK ? started : 0;
}

size_t bufpool_prefetcher_window(const bufpool_prefetcher *prefetcher)
{
    bufpool *pool = prefetcher->file->pool;
    pool_lock(pool);
    uint64_t free_bytes = pool->used_bytes < pool->size ? pool->size - pool->used_bytes : 0;
    uint64_t allowance = rank_spare_allowance(pool);
    pool_unlock(pool);
    return (size_t)((free_bytes > allowance ? free_bytes : allowance) /
                    prefetcher->file->frame_cost);
}

void bufpool_prefetcher_wait(bufpool_prefetcher *prefetcher)
{
    bufpool *pool = prefetcher->file->pool;
    pool_lock(pool);
    while (prefetcher->in_flight && prefetcher->forks == pool->forks)
        wait_uncancellably(&pool->io_finished, &pool->lock);
    unlock_and_free_finished(prefetcher);
}

void bufpool_prefetcher_destroy(bufpool_prefetcher *prefetcher)
{
    if (prefetcher)
        bufpool_prefetcher_wait(prefetcher);
    free(prefetcher);
}
