/* Prefetching: frames are made resident at once, marked as loading, and filled by the scheduler. */
#include "bufpool/io/prefetch.h"

#include "bufpool/base/error.h"
#include "bufpool/base/sandbox.h"
#include "bufpool/io/scheduler.h"

#include <stdlib.h>

struct bufpool_prefetcher {
    prefetch_setup from;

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

bufpool_status prefetch_create(prefetch_setup setup, bufpool_prefetcher **out)
{
    *out = malloc(sizeof **out);
    if (!*out)
        return error_no_memory();
    **out = (bufpool_prefetcher){.from = setup};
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
    lock_release(prefetcher->from.admission->lock);
    for (read_set *next; reads; reads = next) {
        next = reads->next;
        free(reads);
    }
}

static void finish_read(bufpool_request *request)
{
    read_set *reads = request->context;
    bufpool_frame *frame = reads->frames[request - reads->requests];
    const prefetch_setup *from = &reads->prefetcher->from;
    admission *gate = from->admission;

    lock_take(gate->lock);
    if (request->status == BUFPOOL_OK) {
        access_count_prefetch(gate->victims->accesses);
    } else if (atomic_fetch_and(&frame->state, ~FRAME_PREFETCHED) & FRAME_RESIDENT) {
        victims_discard(gate->victims, frame);
    }
    victims_end_io(gate->victims, frame, FRAME_LOADING);
    reads->prefetcher->in_flight--;
    count_finished(reads);
    residents_end_io(gate->residents, from->group);
    lock_announce_io(gate->lock);
    lock_release(gate->lock);
}

size_t bufpool_prefetcher_request(bufpool_prefetcher *prefetcher, const bufpool_page_id *ids,
                                  size_t count)
{
    const prefetch_setup *from = &prefetcher->from;
    admission *gate = from->admission;
    if (sandbox_is_on())
        return 0;
    read_set *reads =
        malloc(sizeof *reads + count * (sizeof(bufpool_request) + sizeof(bufpool_frame *)));
    if (!reads)
        return 0;
    reads->prefetcher = prefetcher;
    reads->frames = (bufpool_frame **)&reads->requests[count];

    size_t started = 0;
    lock_take(gate->lock);
    if (prefetcher->forks != *prefetcher->from.forks)
        prefetcher->in_flight = 0;
    prefetcher->forks = *prefetcher->from.forks;
    for (size_t i = 0; i < count; i++) {
        bufpool_frame *frame;
        newcomer page = {from->group,
                         ids[i],
                         FRAME_LOADING | FRAME_PREFETCHED,
                         .must_be_allocated = true,
                         .transient = true,
                         .no_wait = true};
        bufpool_status status = admission_admit(gate, page, &frame);
        if (status != BUFPOOL_OK && status != BUFPOOL_INVALID)
            break;
        if (!frame)
            continue;
        residents_begin_io(gate->residents, from->group);
        reads->frames[started] = frame;
        reads->requests[started++] = (bufpool_request){.store = from->store,
                                                       .page = ids[i],
                                                       .data = frame->data,
                                                       .page_size = from->group->page_size,
                                                       .done = finish_read,
                                                       .context = reads};
    }
    reads->unfinished = started + 1;
    prefetcher->in_flight += started;
    lock_release(gate->lock);

    bufpool_status status = scheduler_submit_hints(from->scheduler, reads->requests, started);
    for (size_t i = 0; status != BUFPOOL_OK && i < started; i++) {
        reads->requests[i].status = status;
        finish_read(&reads->requests[i]);
    }
    lock_take(gate->lock);
    count_finished(reads);
    unlock_and_free_finished(prefetcher);
    return status == BUFPOOL_OK ? started : 0;
}

size_t bufpool_prefetcher_window(const bufpool_prefetcher *prefetcher)
{
    admission *gate = prefetcher->from.admission;
    lock_take(gate->lock);
    const residents *pages = gate->residents;
    uint64_t free_bytes = pages->used_bytes < pages->size ? pages->size - pages->used_bytes : 0;
    uint64_t allowance = tiers_transient_allowance(gate->tiers);
    lock_release(gate->lock);
    return (size_t)((free_bytes > allowance ? free_bytes : allowance) /
                    prefetcher->from.group->frame_cost);
}

void bufpool_prefetcher_wait(bufpool_prefetcher *prefetcher)
{
    admission *gate = prefetcher->from.admission;
    lock_take(gate->lock);
    while (prefetcher->in_flight && prefetcher->forks == *prefetcher->from.forks)
        lock_await_io(gate->lock);
    unlock_and_free_finished(prefetcher);
}

void bufpool_prefetcher_destroy(bufpool_prefetcher *prefetcher)
{
    if (prefetcher)
        bufpool_prefetcher_wait(prefetcher);
    free(prefetcher);
}
