/* The disk scheduler.
 *
 * A hash table holds the oldest unfinished request for each page, and later ones chain behind it.
 * Only the oldest can be ready, which keeps a page's requests in order. Whoever takes a ready
 * request also takes its ready neighbours, found through the same table. */
#include "bufpool/scheduler.h"
#include "bufpool/error.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_WORKERS 16
#define MOST_WORKERS 256
#define BUCKETS 1024
#define LONGEST_RUN 64

enum { PHASE_BEHIND, PHASE_READY, PHASE_RUNNING, PHASE_COMPLETE };

struct bufpool_scheduler {
    unsigned most_workers;
    pthread_mutex_t lock;

    /* Guarded by `lock`. */
    pthread_cond_t work_ready, work_complete;
    bufpool_request *first_ready, *last_ready; /* those that a worker may take */
    bufpool_request *buckets[BUCKETS];
    unsigned started, starting, idle, signalled;
    bool stopping;
    pthread_t workers[];
};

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
    while (*link)
        link = &(*link)->queued.same_page;
    *link = request;
    if (oldest)
        make_ready(self, request);
}

static void *work(void *argument);

static bool start_worker(bufpool_scheduler *self)
{
    if (self->started == self->most_workers || self->stopping)
        return false;
    /* The host's signal handlers must not run on threads that it does not know of. */
    sigset_t all;
    sigset_t previous;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous);
    bool started = pthread_create(&self->workers[self->started], NULL, work, self) == 0;
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    self->started += started;
    self->starting += started;
    return started;
}

static void wake_workers(bufpool_scheduler *self, size_t wanted)
{
    for (; wanted && self->signalled < self->idle; wanted--) {
        self->signalled++;
        pthread_cond_signal(&self->work_ready);
    }
    while (wanted && start_worker(self))
        wanted--;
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
        if (run[i]->status != BUFPOOL_OK)
            run[i]->queued.message = strdup(bufpool_error_message());
    }
}

/* Makes the request's failure this thread's. */
static bufpool_status collect(bufpool_request *request)
{
    char *message = request->queued.message;
    request->queued.message = NULL;
    if (request->status != BUFPOOL_OK)
        bufpool_error_set(request->status, "%s",
                          message ? message : bufpool_status_text(request->status));
    free(message);
    return request->status;
}

/* With the lock, which it releases during the I/O and the callbacks. */
static void execute(bufpool_scheduler *self, bufpool_request *seed, const bufpool_request *batch,
                    size_t count)
{
    bufpool_request *run[LONGEST_RUN];
    size_t length = take_run(self, seed, batch, count, run);
    /* Submitting only estimates the number of runs, so work may be left with nobody on the way. */
    if (self->first_ready && !self->signalled && !self->starting)
        wake_workers(self, 1);
    pthread_mutex_unlock(&self->lock);
    transfer(run, length);
    pthread_mutex_lock(&self->lock);

    size_t callbacks = 0;
    for (size_t i = 0; i < length; i++) {
        bufpool_request *request = run[i];
        bufpool_request *successor = request->queued.same_page;
        *find_link(self, request->store, request->page) =
            successor ? successor : request->queued.same_bucket;
        if (successor) {
            successor->queued.same_bucket = request->queued.same_bucket;
            make_ready(self, successor);
            wake_workers(self, is_for_workers(successor));
        }
        request->queued.phase = PHASE_COMPLETE;
        if (request->done)
            run[callbacks++] = request;
    }
    pthread_cond_broadcast(&self->work_complete);
    if (!callbacks)
        return;

    pthread_mutex_unlock(&self->lock);
    for (size_t i = 0; i < callbacks; i++) {
        collect(run[i]);
        run[i]->done(run[i]);
    }
    pthread_mutex_lock(&self->lock);
}

static void *work(void *argument)
{
    bufpool_scheduler *self = argument;
    pthread_mutex_lock(&self->lock);
    self->starting--;
    while (self->first_ready || !self->stopping) {
        if (self->first_ready) {
            execute(self, self->first_ready, NULL, 0);
            continue;
        }
        self->idle++;
        pthread_cond_wait(&self->work_ready, &self->lock);
        self->idle--;
        self->signalled -= self->signalled > 0;
    }
    pthread_mutex_unlock(&self->lock);
    return NULL;
}

static void reset(bufpool_scheduler *self)
{
    *self = (bufpool_scheduler){.most_workers = self->most_workers};
    pthread_mutex_init(&self->lock, NULL);
    pthread_cond_init(&self->work_ready, NULL);
    pthread_cond_init(&self->work_complete, NULL);
}

bufpool_status bufpool_scheduler_create(unsigned workers, bufpool_scheduler **out)
{
    if (!out || workers > MOST_WORKERS)
        return bufpool_error_set(BUFPOOL_INVALID, "a scheduler has at most %d workers, not %u",
                                 MOST_WORKERS, workers);
    workers = workers ? workers : DEFAULT_WORKERS;
    bufpool_scheduler *self = malloc(sizeof *self + workers * sizeof(pthread_t));
    if (!self)
        return error_no_memory();
    self->most_workers = workers;
    reset(self);
    *out = self;
    return BUFPOOL_OK;
}

void bufpool_scheduler_destroy(bufpool_scheduler *self)
{
    if (!self)
        return;
    pthread_mutex_lock(&self->lock);
    self->stopping = true;
    pthread_cond_broadcast(&self->work_ready);
    pthread_mutex_unlock(&self->lock);
    for (unsigned i = 0; i < self->started; i++)
        pthread_join(self->workers[i], NULL);
    pthread_cond_destroy(&self->work_ready);
    pthread_cond_destroy(&self->work_complete);
    pthread_mutex_destroy(&self->lock);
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

bufpool_status bufpool_scheduler_submit(bufpool_scheduler *self, bufpool_request *requests,
                                        size_t count)
{
    size_t runs;
    bufpool_status status = check_requests(requests, count, true, &runs);
    if (status != BUFPOOL_OK || count == 0)
        return status;
    pthread_mutex_lock(&self->lock);
    wake_workers(self, runs);
    if (self->started == 0)
        status = bufpool_error_set(BUFPOOL_NO_MEMORY, "cannot start a worker thread");
    for (size_t i = 0; status == BUFPOOL_OK && i < count; i++)
        enqueue(self, &requests[i]);
    pthread_mutex_unlock(&self->lock);
    return status;
}

bufpool_status bufpool_scheduler_wait(bufpool_scheduler *self, bufpool_request *request)
{
    pthread_mutex_lock(&self->lock);
    while (request->queued.phase != PHASE_COMPLETE)
        pthread_cond_wait(&self->work_complete, &self->lock);
    pthread_mutex_unlock(&self->lock);
    return collect(request);
}

bufpool_status bufpool_scheduler_run(bufpool_scheduler *self, bufpool_request *requests,
                                     size_t count)
{
    size_t runs;
    bufpool_status status = check_requests(requests, count, false, &runs);
    if (status != BUFPOOL_OK || count == 0)
        return status;

    pthread_mutex_lock(&self->lock);
    for (size_t i = 0; i < count; i++)
        enqueue(self, &requests[i]);
    wake_workers(self, runs ? runs - 1 : 0);
    for (size_t i = 0; i < count; i++)
        if (requests[i].queued.phase == PHASE_READY)
            execute(self, &requests[i], requests, count);
    for (size_t i = 0; i < count; i++) {
        while (requests[i].queued.phase != PHASE_COMPLETE) {
            if (requests[i].queued.phase == PHASE_READY)
                execute(self, &requests[i], requests, count);
            else
                pthread_cond_wait(&self->work_complete, &self->lock);
        }
    }
    pthread_mutex_unlock(&self->lock);

    /* Backwards, so that the first failure's message is the one that remains. */
    for (size_t i = count; i-- > 0;)
        if (collect(&requests[i]) != BUFPOOL_OK)
            status = requests[i].status;
    return status;
}

void scheduler_fork_prepare(bufpool_scheduler *self)
{
    pthread_mutex_lock(&self->lock);
}

void scheduler_fork_parent(bufpool_scheduler *self)
{
    pthread_mutex_unlock(&self->lock);
}

void scheduler_fork_child(bufpool_scheduler *self)
{
    reset(self);
}
