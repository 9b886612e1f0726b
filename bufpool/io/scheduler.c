/* The disk scheduler.
 *
 * A hash table holds the oldest unfinished request for each page, and later ones chain behind it.
 * Only the oldest can be ready, which keeps a page's requests in order. Whoever takes a ready
 * request also takes its ready neighbours, found through the same table. */
#include "bufpool/io/scheduler.h"
#include "bufpool/base/background.h"
#include "bufpool/base/cancel.h"
#include "bufpool/base/error.h"

#include <stdlib.h>
#include <string.h>

#define DEFAULT_WORKERS 16
#define BUCKETS 1024
#define LONGEST_RUN 64

enum { PHASE_BEHIND, PHASE_READY, PHASE_RUNNING, PHASE_COMPLETE };

struct bufpool_scheduler {
    crew workers; /* first, so that a worker finds its scheduler. Its lock guards the rest */
    bufpool_request *first_ready, *last_ready; /* those that a worker may take */
    bufpool_request *buckets[BUCKETS];
    size_t behind;            /* requests that wait for an older one, and may yet need a worker */
    atomic_size_t unfinished; /* requests, until their callbacks have returned */
    crew_place places[];
};

/* Stands for the message of a hint, whose failure nobody reads. */
static char no_message[1];

static bufpool_request **find_link(bufpool_scheduler *self, const bufpool_store *store,
                                   bufpool_page_id page)
{
    uint64_t spread = ((uintptr_t)store + page / BUCKETS) * UINT64_C(0x9e3779b97f4a7c15) >> 40;
    bufpool_request **link = &self->buckets[(page + spread) % BUCKETS];
    while (*link && ((*link)->store != store || (*link)->page != page))
        link = &(*link)->queued.same_bucket;
    return link;
}

static bool is_for_workers(const bufpool_request *request)
{
    return !request->store->methods->caller_only;
}

static void make_ready(bufpool_scheduler *self, bufpool_request *request)
{
    request->queued.phase = PHASE_READY;
    if (!is_for_workers(request))
        return;
    request->queued.previous = self->last_ready;
    request->queued.next = NULL;
    *(self->last_ready ? &self->last_ready->queued.next : &self->first_ready) = request;
    self->last_ready = request;
}

static void make_running(bufpool_scheduler *self, bufpool_request *request)
{
    request->queued.phase = PHASE_RUNNING;
    if (!is_for_workers(request))
        return;
    bufpool_request *previous = request->queued.previous;
    bufpool_request *next = request->queued.next;
    *(previous ? &previous->queued.next : &self->first_ready) = next;
    *(next ? &next->queued.previous : &self->last_ready) = previous;
}

static void enqueue(bufpool_scheduler *self, bufpool_request *request)
{
    memset(&request->queued, 0, sizeof request->queued);
    bufpool_request **link = find_link(self, request->store, request->page);
    bool oldest = !*link;
    self->unfinished++;
    while (*link)
        link = &(*link)->queued.same_page;
    *link = request;
    if (oldest)
        make_ready(self, request);
    else
        self->behind++;
}

/* The request for `page` if it can join a run with `model`. `batch` is the caller's own requests,
 * the only ones that it may run on a caller_only store. */
static bufpool_request *neighbour(bufpool_scheduler *self, const bufpool_request *model,
                                  bufpool_page_id page, const bufpool_request *batch, size_t count)
{
    bufpool_request *other = *find_link(self, model->store, page);
    bool joins =
        other && other->queued.phase == PHASE_READY && other->write == model->write &&
        other->page_size == model->page_size &&
        BUFPOOL_PAGE_SEGMENT(page) == BUFPOOL_PAGE_SEGMENT(model->page) &&
        (is_for_workers(other) || (uintptr_t)other - (uintptr_t)batch < count * sizeof *batch);
    return joins ? other : NULL;
}

static size_t take_run(bufpool_scheduler *self, bufpool_request *seed, const bufpool_request *batch,
                       size_t count, bufpool_request **run)
{
    bufpool_request *request = seed;
    for (bufpool_request *before;
         seed->page - request->page < LONGEST_RUN - 1 &&
         (before = neighbour(self, seed, request->page - 1, batch, count));)
        request = before;
    size_t length = 0;
    do {
        make_running(self, request);
        run[length++] = request;
    } while (length < LONGEST_RUN &&
             (request = neighbour(self, seed, request->page + 1, batch, count)));
    return length;
}

static bufpool_status call_store(bufpool_request **run, size_t length)
{
    void *pages[LONGEST_RUN];
    for (size_t i = 0; i < length; i++)
        pages[i] = run[i]->data;
    const bufpool_request *first = run[0];
    const bufpool_store_methods *methods = first->store->methods;
    return (first->write ? methods->write : methods->read)(first->store, first->page, pages, length,
                                                           first->page_size);
}

static void transfer(bufpool_request **run, size_t length)
{
    bufpool_status status = call_store(run, length);
    /* One unreadable page, such as one past the end, must not fail its neighbours. */
    bool one_by_one = status != BUFPOOL_OK && length > 1 && !run[0]->write;
    for (size_t i = 0; i < length; i++) {
        run[i]->status = one_by_one ? call_store(&run[i], 1) : status;
        if (run[i]->status != BUFPOOL_OK && run[i]->queued.message != no_message)
            run[i]->queued.message = strdup(bufpool_error_message());
    }
}

/* Makes the request's failure this thread's. */
static bufpool_status collect(bufpool_request *request)
{
    char *message = request->queued.message;
    request->queued.message = NULL;
    if (request->status != BUFPOOL_OK && message != no_message) {
        bufpool_error_set(request->status, "%s",
                          message ? message : bufpool_status_text(request->status));
        free(message);
    }
    return request->status;
}

/* With the lock, which it releases during the I/O and the callbacks. `place` is NULL for a caller.
 */
static void execute(bufpool_scheduler *self, crew_place *place, bufpool_request *seed,
                    const bufpool_request *batch, size_t count)
{
    bufpool_request *run[LONGEST_RUN];
    size_t length = take_run(self, seed, batch, count, run);
    /* Creating a thread allocates memory, which a worker should not do for a mere hint. */
    bool may_start = !place || seed->queued.message != no_message;
    /* Submitting only estimates the number of runs, so work may be left with nobody on the way. */
    if (self->first_ready && !self->workers.called)
        crew_call(&self->workers, 1, may_start);
    if (place)
        crew_block(place);
    else
        mutex_release(&self->workers.lock);
    transfer(run, length);
    if (place)
        crew_unblock(place);
    else
        mutex_take(&self->workers.lock);

    size_t callbacks = 0;
    for (size_t i = 0; i < length; i++) {
        bufpool_request *request = run[i];
        bufpool_request *successor = request->queued.same_page;
        *find_link(self, request->store, request->page) =
            successor ? successor : request->queued.same_bucket;
        if (successor) {
            successor->queued.same_bucket = request->queued.same_bucket;
            make_ready(self, successor);
            self->behind--;
            crew_call(&self->workers, is_for_workers(successor), may_start);
        }
        request->queued.phase = PHASE_COMPLETE;
        if (request->done)
            run[callbacks++] = request;
    }
    condition_announce(&self->workers.unblocked);
    if (callbacks) {
        mutex_release(&self->workers.lock);
        for (size_t i = 0; i < callbacks; i++) {
            collect(run[i]);
            run[i]->done(run[i]);
        }
        mutex_take(&self->workers.lock);
    }
    self->unfinished -= length;
}

static bool work(crew_place *place)
{
    bufpool_scheduler *self = (bufpool_scheduler *)place->crew;
    if (!self->first_ready)
        return false;
    execute(self, place, self->first_ready, NULL, 0);
    return true;
}

static bool needs_workers(crew *workers)
{
    const bufpool_scheduler *self = (bufpool_scheduler *)workers;
    return self->first_ready || self->behind;
}

void scheduler_stop_workers(bufpool_scheduler *self)
{
    mutex_take(&self->workers.lock);
    crew_dismiss_idle(&self->workers);
    mutex_release(&self->workers.lock);
}

static void reset(bufpool_scheduler *self, unsigned workers)
{
    *self = (bufpool_scheduler){.workers = {work, needs_workers, self->places, .size = workers}};
    memset(self->places, 0, workers * sizeof *self->places);
}

bufpool_status bufpool_scheduler_create(unsigned workers, bufpool_scheduler **out)
{
    if (!out || workers > CREW_LARGEST)
        return bufpool_error_set(BUFPOOL_INVALID, "a scheduler has at most %d workers, not %u",
                                 CREW_LARGEST, workers);
    workers = workers ? workers : DEFAULT_WORKERS;
    bufpool_scheduler *self = malloc(sizeof *self + workers * sizeof *self->places);
    if (!self)
        return error_no_memory();
    reset(self, workers);
    *out = self;
    return BUFPOOL_OK;
}

void bufpool_scheduler_destroy(bufpool_scheduler *self)
{
    if (!self)
        return;
    mutex_take(&self->workers.lock);
    crew_stop(&self->workers);
    mutex_release(&self->workers.lock);
    free(self);
}

static const char *fault_in(const bufpool_request *request, bool background)
{
    if (!request->store || !request->data || !request->page_size)
        return "it needs a store, a buffer and a page size";
    if (request->page == BUFPOOL_INVALID_PAGE)
        return "its page id is invalid";
    if (background && !is_for_workers(request))
        return "its store cannot be used by workers";
    if (!background && request->done)
        return "a request with a callback cannot be waited for";
    return NULL;
}

/* Also counts the calls to stores that workers could make, if the requests are sorted. */
static bufpool_status check_requests(bufpool_request *requests, size_t count, bool background,
                                     size_t *runs)
{
    *runs = 0;
    for (size_t i = 0, length = 0; i < count; i++, length++) {
        const char *fault = requests ? fault_in(&requests[i], background) : "it is NULL";
        if (fault)
            return bufpool_error_set(BUFPOOL_INVALID, "cannot schedule request %zu: %s", i, fault);
        if (i == 0 || length == LONGEST_RUN || requests[i].page != requests[i - 1].page + 1 ||
            requests[i].store != requests[i - 1].store ||
            requests[i].write != requests[i - 1].write) {
            *runs += is_for_workers(&requests[i]);
            length = 0;
        }
    }
    return BUFPOOL_OK;
}

static bufpool_status submit(bufpool_scheduler *self, bufpool_request *requests, size_t count,
                             bool hints)
{
    size_t runs;
    bufpool_status status = check_requests(requests, count, true, &runs);
    if (status != BUFPOOL_OK || count == 0)
        return status;
    mutex_take(&self->workers.lock);
    if (!crew_call(&self->workers, runs, true))
        status = bufpool_error_set(BUFPOOL_NO_MEMORY, "cannot start a worker thread");
    for (size_t i = 0; status == BUFPOOL_OK && i < count; i++) {
        enqueue(self, &requests[i]);
        requests[i].queued.message = hints ? no_message : NULL;
    }
    mutex_release(&self->workers.lock);
    return status;
}

bufpool_status bufpool_scheduler_submit(bufpool_scheduler *self, bufpool_request *requests,
                                        size_t count)
{
    return submit(self, requests, count, false);
}

bufpool_status scheduler_submit_hints(bufpool_scheduler *self, bufpool_request *requests,
                                      size_t count)
{
    return submit(self, requests, count, true);
}

bufpool_status bufpool_scheduler_wait(bufpool_scheduler *self, bufpool_request *request)
{
    mutex_take(&self->workers.lock);
    while (request->queued.phase != PHASE_COMPLETE)
        condition_wait(&self->workers.unblocked, &self->workers.lock);
    mutex_release(&self->workers.lock);
    return collect(request);
}

bufpool_status bufpool_scheduler_run(bufpool_scheduler *self, bufpool_request *requests,
                                     size_t count)
{
    size_t runs;
    bufpool_status status = check_requests(requests, count, false, &runs);
    if (status != BUFPOOL_OK || count == 0)
        return status;

    UNCANCELLABLE;
    mutex_take(&self->workers.lock);
    for (size_t i = 0; i < count; i++)
        enqueue(self, &requests[i]);
    crew_call(&self->workers, runs ? runs - 1 : 0, true);
    for (size_t i = 0; i < count; i++)
        if (requests[i].queued.phase == PHASE_READY)
            execute(self, NULL, &requests[i], requests, count);
    for (size_t i = 0; i < count; i++) {
        while (requests[i].queued.phase != PHASE_COMPLETE) {
            if (requests[i].queued.phase == PHASE_READY)
                execute(self, NULL, &requests[i], requests, count);
            else
                condition_wait(&self->workers.unblocked, &self->workers.lock);
        }
    }
    mutex_release(&self->workers.lock);

    /* Backwards, so that the first failure's message is the one that remains. */
    for (size_t i = count; i-- > 0;)
        if (collect(&requests[i]) != BUFPOOL_OK)
            status = requests[i].status;
    return status;
}

bool scheduler_is_in_this_thread(const bufpool_scheduler *self)
{
    return mutex_is_mine(&self->workers.lock);
}

bool scheduler_is_at_rest(const bufpool_scheduler *self)
{
    return !self->unfinished;
}

void scheduler_forget_requests(bufpool_scheduler *self)
{
    reset(self, self->workers.size);
}
