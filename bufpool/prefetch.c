/* Prefetching: frames are made resident at once, marked as loading, and filled by the scheduler. */
#include "bufpool/base/sandbox.h"
#include "bufpool/eviction/admission.h"
#include "bufpool/io/scheduler.h"

#include <stdlib.h>

struct bufpool_prefetcher {
    bufpool *pool;
    bufpool_file *file;
    bufpool_store *store;

    /* Guarded by the pool lock. */
    size_t in_flight;
    struct read_set *finished; /* for the prefetcher's own thread to free, as a worker must not */
    unsigned forks; /* the pool's count at the last request: a child waits for no older read */
};

/* The requests of one call. */
typedef struct read_set {
    struct read_set *next;
    bufpool_prefetcher *prefetcher;
    size_t unfinished; /* guarded by the pool lock */
    bufpool_frame **frames;
    bufpool_request requests[];
} read_set;

bufpool_status bufpool_prefetcher_create(bufpool_file *file, bufpool_store *store,
                                         bufpool_prefetcher **out)
{
    if (!file || !store || !out || store->methods->caller_only)
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "a prefetcher needs a file, and a store that any thread may use");
    *out = malloc(sizeof **out);
    if (!*out)
        return error_no_memory();
    **out = (bufpool_prefetcher){.pool = file->pool, .file = file, .store = store};
    return BUFPOOL_OK;
}

/* With the pool lock. */
static void count_finished(read_set *reads)
{
    if (--reads->unfinished)
        return;
    reads->next = reads->prefetcher->finished;
    reads->prefetcher->finished = reads;
}

/* Releases the pool lock. */
static void unlock_and_free_finished(bufpool_prefetcher *prefetcher)
{
    read_set *reads = prefetcher->finished;
    prefetcher->finished = NULL;
    lock_release(&prefetcher->pool->lock);
    for (read_set *next; reads; reads = next) {
        next = reads->next;
        free(reads);
    }
}

static void finish_read(bufpool_request *request)
{
    read_set *reads = request->context;
    bufpool_frame *frame = reads->frames[request - reads->requests];
    bufpool_prefetcher *prefetcher = reads->prefetcher;
    bufpool *pool = prefetcher->pool;

    lock_take(&pool->lock);
    if (request->status == BUFPOOL_OK) {
        access_count_prefetch(&pool->accesses);
        victims_end_io(pool, frame, frame_end_load(frame));
    } else {
        frame_take_prefetched(frame);
        victims_abandon_load(pool, frame);
    }
    prefetcher->in_flight--;
    count_finished(reads);
    residents_end_io(&pool->residents, prefetcher->file);
    lock_announce_io(&pool->lock);
    lock_release(&pool->lock);
}

size_t bufpool_prefetcher_request(bufpool_prefetcher *prefetcher, const bufpool_page_id *ids,
                                  size_t count)
{
    bufpool *pool = prefetcher->pool;
    bufpool_file *file = prefetcher->file;
    if (sandbox_is_on())
        return 0;
    read_set *reads =
        malloc(sizeof *reads + count * (sizeof(bufpool_request) + sizeof(bufpool_frame *)));
    if (!reads)
        return 0;
    reads->prefetcher = prefetcher;
    reads->frames = (bufpool_frame **)&reads->requests[count];

    size_t started = 0;
    lock_take(&pool->lock);
    if (prefetcher->forks != pool->forks)
        prefetcher->in_flight = 0;
    prefetcher->forks = pool->forks;
    for (size_t i = 0; i < count; i++) {
        bufpool_frame *frame;
        newcomer page = {file, ids[i], FOR_PREFETCH, .must_be_allocated = true, .transient = true};
        bufpool_status status = admission_admit(page, &frame);
        if (status != BUFPOOL_OK && status != BUFPOOL_INVALID)
            break;
        if (!frame)
            continue;
        residents_begin_io(&pool->residents, file);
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
    lock_release(&pool->lock);

    bufpool_status status = scheduler_submit_hints(pool->scheduler, reads->requests, started);
    for (size_t i = 0; status != BUFPOOL_OK && i < started; i++) {
        reads->requests[i].status = status;
        finish_read(&reads->requests[i]);
    }
    lock_take(&pool->lock);
    count_finished(reads);
    unlock_and_free_finished(prefetcher);
    return status == BUFPOOL_OK ? started : 0;
}

size_t bufpool_prefetcher_window(const bufpool_prefetcher *prefetcher)
{
    bufpool *pool = prefetcher->pool;
    lock_take(&pool->lock);
    const residents *pages = &pool->residents;
    uint64_t free_bytes = pages->used_bytes < pages->size ? pages->size - pages->used_bytes : 0;
    uint64_t allowance = tiers_transient_allowance(&pool->tiers);
    lock_release(&pool->lock);
    return (size_t)((free_bytes > allowance ? free_bytes : allowance) /
                    prefetcher->file->frame_cost);
}

void bufpool_prefetcher_wait(bufpool_prefetcher *prefetcher)
{
    bufpool *pool = prefetcher->pool;
    lock_take(&pool->lock);
    while (prefetcher->in_flight && prefetcher->forks == pool->forks)
        lock_await_io(&pool->lock);
    unlock_and_free_finished(prefetcher);
}

void bufpool_prefetcher_destroy(bufpool_prefetcher *prefetcher)
{
    if (prefetcher)
        bufpool_prefetcher_wait(prefetcher);
    free(prefetcher);
}
