/* The disk scheduler.
 *
 * A hash table holds the oldest unfinished request for each page, and later ones chain behind it.
 * Only the oldest can be ready, which keeps a page's requests in order. Whoever takes a ready
 * request also takes its ready neighbours, found through the same table. */
#include "bufpool/io/scheduler.h"
#include "bufpool/base/background.h"
#include "bufpool/base/cancel.h"
#include "bufpool/base/error.h"
#include "bufpool/base/mutex.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#define DEFAULT_WORKERS 16
#define MOST_WORKERS 256
#define BUCKETS 1024
#define LONGEST_RUN 64
#define IDLE_NANOSECONDS 400000000
#define SECOND 1000000000

enum { PHASE_BEHIND, PHASE_READY, PHASE_RUNNING, PHASE_COMPLETE };

/* A place for a thread. Emptying it dismisses the thread, and another may start there at once. */
typedef struct worker {
    bufpool_scheduler *scheduler;
    enum { WORKER_ABSENT, WORKER_IDLE, WORKER_CALLED, WORKER_IN_STORE, WORKER_FINISHING } state;
    background_thread thread;
    pthread_cond_t called;
} worker;

struct bufpool_scheduler {
    unsigned most_workers;
    pthread_mutex_t lock;

    /* Guarded by `lock`. */
    pthread_cond_t work_complete;
    bufpool_request *first_ready, *last_ready; /* those that a worker may take */
    bufpool_request *buckets[BUCKETS];
    size_t behind;            /* requests that wait for an older one, and may yet need a worker */
    unsigned present, called; /* workers */
    bool has_unjoined;
    pthread_t unjoined; /* ended by itself; the next worker to end joins it */
    sigset_t host_mask; /* of the thread that started the first of the present workers */
    worker workers[];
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
    while (*link)
        link = &(*link)->queued.same_page;
    *link = request;
    if (oldest)
        make_ready(self, request);
    else
        self->behind++;
}

static void *work(void *argument);

static void set_state(worker *place, unsigned state)
{
    bufpool_scheduler *self = place->scheduler;
    self->present -= place->state != WORKER_ABSENT;
    self->called -= place->state == WORKER_CALLED;
    place->state = state;
    self->present += state != WORKER_ABSENT;
    self->called += state == WORKER_CALLED;
}

/* Always the first idle ones, so that workers beyond the need stay idle and end. */
static void wake_workers(bufpool_scheduler *self, size_t wanted, bool may_start)
{
    worker *end = self->workers + self->most_workers;
    for (worker *place = self->workers; wanted && place < end; place++) {
        if (place->state == WORKER_IDLE) {
            set_state(place, WORKER_CALLED);
            pthread_cond_broadcast(&place->called);
            wanted--;
        }
    }
    for (worker *place = self->workers; may_start && wanted && place < end; place++) {
        if (place->state == WORKER_ABSENT) {
            if (!background_start(&place->thread, work, place))
                return;
            if (!self->present)
                self->host_mask = place->thread.host_mask;
            set_state(place, WORKER_CALLED);
            wanted--;
        }
    }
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
static void execute(bufpool_scheduler *self, worker *place, bufpool_request *seed,
                    const bufpool_request *batch, size_t count)
{
    bufpool_request *run[LONGEST_RUN];
    size_t length = take_run(self, seed, batch, count, run);
    if (place)
        set_state(place, WORKER_IN_STORE);
    /* Creating a thread allocates memory, which a worker should not do for a mere hint. */
    bool may_start = !place || seed->queued.message != no_message;
    /* Submitting only estimates the number of runs, so work may be left with nobody on the way. */
    if (self->first_ready && !self->called)
        wake_workers(self, 1, may_start);
    pthread_mutex_unlock(&self->lock);
    transfer(run, length);
    mutex_take(&self->lock);
    if (place)
        set_state(place, WORKER_FINISHING);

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
            wake_workers(self, is_for_workers(successor), may_start);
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
    mutex_take(&self->lock);
}

static bool is_own(const worker *place)
{
    return place->state != WORKER_ABSENT && pthread_equal(place->thread.id, pthread_self());
}

static bool needs_workers(const bufpool_scheduler *self)
{
    return self->first_ready || self->behind;
}

/* With the lock. Returns false if the worker has been idle for long enough to end. */
static bool await_call(worker *place)
{
    struct timespec deadline;
    clock_gettime(CLOCK_MONOTONIC, &deadline);
    deadline.tv_sec += (deadline.tv_nsec + IDLE_NANOSECONDS) / SECOND;
    deadline.tv_nsec = (deadline.tv_nsec + IDLE_NANOSECONDS) % SECOND;
    set_state(place, WORKER_IDLE);
    return pthread_cond_timedwait(&place->called, &place->scheduler->lock, &deadline) == 0 ||
           !is_own(place) || needs_workers(place->scheduler);
}

/* Releases the lock. Each worker that ends by itself joins the one before, so the last is alone. */
static void retire(worker *place)
{
    bufpool_scheduler *self = place->scheduler;
    background_thread own = {place->thread.id, self->host_mask};
    bool has_predecessor = self->has_unjoined;
    pthread_t predecessor = self->unjoined;
    set_state(place, WORKER_ABSENT);
    bool is_last = !self->present;
    self->has_unjoined = !is_last;
    self->unjoined = own.id;
    pthread_mutex_unlock(&self->lock);
    if (has_predecessor)
        background_join(predecessor);
    if (is_last)
        background_leave(&own);
}

static void *work(void *argument)
{
    worker *place = argument;
    bufpool_scheduler *self = place->scheduler;
    mutex_take(&self->lock);
    while (is_own(place)) {
        if (self->first_ready) {
            execute(self, place, self->first_ready, NULL, 0);
        } else if (!await_call(place)) {
            retire(place);
            return NULL;
        }
    }
    pthread_mutex_unlock(&self->lock);
    return NULL;
}

/* With the lock, which it releases to join. Returns whether there was anybody to join. */
static bool dismiss_idle_workers(bufpool_scheduler *self)
{
    pthread_t leaving[MOST_WORKERS + 1];
    size_t count = 0;
    for (unsigned i = 0; i < self->most_workers && !needs_workers(self); i++) {
        worker *place = &self->workers[i];
        if (place->state != WORKER_ABSENT && place->state != WORKER_IN_STORE) {
            leaving[count++] = place->thread.id;
            set_state(place, WORKER_ABSENT);
            pthread_cond_broadcast(&place->called);
        }
    }
    if (self->has_unjoined)
        leaving[count++] = self->unjoined;
    self->has_unjoined = false;
    if (!count)
        return false;
    pthread_mutex_unlock(&self->lock);
    for (size_t i = 0; i < count; i++)
        background_join(leaving[i]);
    mutex_take(&self->lock);
    return true;
}

void scheduler_stop_workers(bufpool_scheduler *self)
{
    mutex_take(&self->lock);
    dismiss_idle_workers(self);
    pthread_mutex_unlock(&self->lock);
}

static void reset(bufpool_scheduler *self)
{
    *self = (bufpool_scheduler){.most_workers = self->most_workers};
    pthread_mutex_init(&self->lock, NULL);
    pthread_cond_init(&self->work_complete, NULL);
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    for (unsigned i = 0; i < self->most_workers; i++) {
        self->workers[i] = (worker){.scheduler = self};
        pthread_cond_init(&self->workers[i].called, &monotonic);
    }
    pthread_condattr_destroy(&monotonic);
}

bufpool_status bufpool_scheduler_create(unsigned workers, bufpool_scheduler **out)
{
    if (!out || workers > MOST_WORKERS)
        return bufpool_error_set(BUFPOOL_INVALID, "a scheduler has at most %d workers, not %u",
                                 MOST_WORKERS, workers);
    workers = workers ? workers : DEFAULT_WORKERS;
    bufpool_scheduler *self = malloc(sizeof *self + workers * sizeof(worker));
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
    mutex_take(&self->lock);
    while (self->present)
        if (!dismiss_idle_workers(self))
            wait_uncancellably(&self->work_complete, &self->lock);
    pthread_mutex_unlock(&self->lock);
    for (unsigned i = 0; i < self->most_workers; i++)
        pthread_cond_destroy(&self->workers[i].called);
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

static bufpool_status submit(bufpool_scheduler *self, bufpool_request *requests, size_t count,
                             bool hints)
{
    size_t runs;
    bufpool_status status = check_requests(requests, count, true, &runs);
    if (status != BUFPOOL_OK || count == 0)
        return status;
    mutex_take(&self->lock);
    wake_workers(self, runs, true);
    if (!self->present)
        status = bufpool_error_set(BUFPOOL_NO_MEMORY, "cannot start a worker thread");
    for (size_t i = 0; status == BUFPOOL_OK && i < count; i++) {
        enqueue(self, &requests[i]);
        requests[i].queued.message = hints ? no_message : NULL;
    }
    pthread_mutex_unlock(&self->lock);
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
    mutex_take(&self->lock);
    while (request->queued.phase != PHASE_COMPLETE)
        wait_uncancellably(&self->work_complete, &self->lock);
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

    UNCANCELLABLE;
    mutex_take(&self->lock);
    for (size_t i = 0; i < count; i++)
        enqueue(self, &requests[i]);
    wake_workers(self, runs ? runs - 1 : 0, true);
    for (size_t i = 0; i < count; i++)
        if (requests[i].queued.phase == PHASE_READY)
            execute(self, NULL, &requests[i], requests, count);
    for (size_t i = 0; i < count; i++) {
        while (requests[i].queued.phase != PHASE_COMPLETE) {
            if (requests[i].queued.phase == PHASE_READY)
                execute(self, NULL, &requests[i], requests, count);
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
    mutex_take(&self->lock);
}

bool scheduler_fork_try_prepare(bufpool_scheduler *self)
{
    return pthread_mutex_trylock(&self->lock) == 0;
}

void scheduler_fork_parent(bufpool_scheduler *self)
{
    pthread_mutex_unlock(&self->lock);
}

void scheduler_fork_child(bufpool_scheduler *self)
{
    reset(self);
}
