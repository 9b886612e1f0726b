#include "bufpool/base/background.h"

#include "bufpool/base/cancel.h"
#include "bufpool/base/process.h"
#include "bufpool/base/sandbox.h"

#include <errno.h>
#include <link.h>
#include <stdlib.h>

static size_t stack_size = (size_t)256 << 10;

static int add_thread_locals(struct dl_phdr_info *module, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    for (size_t i = 0; i < module->dlpi_phnum; i++)
        if (module->dlpi_phdr[i].p_type == PT_TLS)
            stack_size += module->dlpi_phdr[i].p_memsz + module->dlpi_phdr[i].p_align;
    return 0;
}

/* glibc takes the host's thread-local variables out of each stack. They are measured at load time,
 * because that needs the loader's lock. */
__attribute__((constructor)) static void measure_stack(void)
{
    dl_iterate_phdr(add_thread_locals, NULL);
}

static void join(pthread_t thread)
{
    UNCANCELLABLE;
    pthread_join(thread, NULL);
}

typedef struct last_thread {
    pthread_t thread;
    sigset_t host_mask;
} last_thread;

static void *outlive(void *argument)
{
    last_thread ended = *(last_thread *)argument;
    free(argument);
    pthread_join(ended.thread, NULL);
    pthread_detach(pthread_self());
    pthread_sigmask(SIG_SETMASK, &ended.host_mask, NULL);
    return NULL;
}

/* Once the main thread has ended, the last thread runs the host's exit handlers. They expect an
 * ordinary stack and the host's signal mask, so a thread that has both outlives this one. */
static void leave_unjoined(const last_thread *self)
{
    last_thread *copy = process_main_has_ended() ? malloc(sizeof *copy) : NULL;
    pthread_t heir;
    if (copy) {
        *copy = *self;
        if (pthread_create(&heir, NULL, outlive, copy) == 0)
            return;
        free(copy);
    }
    pthread_detach(self->thread);
}

static void set_state(crew_place *place, unsigned state)
{
    crew *self = place->crew;
    ASSERT_HELD(T5, &self->lock);
    self->present += (state != PLACE_EMPTY) - (place->state != PLACE_EMPTY);
    self->called += (state == PLACE_CALLED) - (place->state == PLACE_CALLED);
    place->state = state;
}

static bool is_own(const crew_place *place)
{
    return place->state != PLACE_EMPTY && pthread_equal(place->thread, pthread_self());
}

/* Returns false if the thread has been neither called nor dismissed for long enough to end. */
static bool linger(crew_place *place)
{
    set_state(place, PLACE_IDLE);
    uint64_t now = clock_true_nanoseconds();
    for (uint64_t end = now + CREW_LINGERS; now < end; now = clock_true_nanoseconds()) {
        PAUSE_POINT("thread lingers");
        condition_wait_for(&place->called, &place->crew->lock, end - now);
        if (!is_own(place) || place->state != PLACE_IDLE)
            return true;
    }
    return false;
}

/* Releases the lock. Each thread that ends by itself joins the one before, so the last is alone. */
static void retire(crew_place *place)
{
    crew *self = place->crew;
    last_thread own = {place->thread, self->host_mask};
    bool has_predecessor = self->has_unjoined;
    pthread_t predecessor = self->unjoined;
    set_state(place, PLACE_EMPTY);
    bool is_last = !self->present;
    self->has_unjoined = !is_last;
    self->unjoined = own.thread;
    mutex_release(&self->lock);
    if (has_predecessor)
        join(predecessor);
    if (is_last)
        leave_unjoined(&own);
}

static void *run(void *argument)
{
    crew_place *place = argument;
    crew *self = place->crew;
    mutex_take(&self->lock);
    while (is_own(place)) {
        set_state(place, PLACE_WORKING);
        if (!self->work(place) && !linger(place) && !self->is_needed(self)) {
            retire(place);
            return NULL;
        }
    }
    mutex_release(&self->lock);
    return NULL;
}

static bool start(crew *self, crew_place *place)
{
    pthread_attr_t attributes;
    if (sandbox_is_on() || pthread_attr_init(&attributes) != 0)
        return false;
    pthread_attr_setstacksize(&attributes, stack_size);
    /* A dismissed thread may be reading this without the lock. */
    if (!place->crew)
        place->crew = self;
    sigset_t all;
    sigset_t host_mask;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &host_mask);
    int error = pthread_create(&place->thread, &attributes, run, place);
    if (error == EINVAL)
        error = pthread_create(&place->thread, NULL, run, place);
    pthread_sigmask(SIG_SETMASK, &host_mask, NULL);
    pthread_attr_destroy(&attributes);
    if (!self->present)
        self->host_mask = host_mask;
    return error == 0;
}

static void forget_parents_threads(crew *self)
{
    forks_notice();
    if (self->generation == forks.generation)
        return;
    self->generation = forks.generation;
    self->present = self->called = 0;
    self->has_unjoined = false;
    for (unsigned i = 0; i < self->size; i++)
        self->places[i].state = PLACE_EMPTY;
}

/* Always the first idle ones, so that threads beyond the need stay idle and end. */
bool crew_call(crew *self, size_t wanted, bool may_start)
{
    forget_parents_threads(self);
    crew_place *end = self->places + self->size;
    for (crew_place *place = self->places; wanted && place < end; place++) {
        if (place->state == PLACE_IDLE) {
            set_state(place, PLACE_CALLED);
            condition_announce(&place->called);
            wanted--;
        }
    }
    for (crew_place *place = self->places; may_start && wanted && place < end; place++) {
        if (place->state == PLACE_EMPTY) {
            if (!start(self, place))
                break;
            set_state(place, PLACE_CALLED);
            wanted--;
        }
    }
    return self->present;
}

void crew_block(crew_place *place)
{
    set_state(place, PLACE_BLOCKED);
    mutex_release(&place->crew->lock);
}

void crew_unblock(crew_place *place)
{
    mutex_take(&place->crew->lock);
    set_state(place, PLACE_WORKING);
    condition_announce(&place->crew->unblocked);
}

/* Returns whether there was any thread to join. */
static bool dismiss_idle(crew *self)
{
    pthread_t leaving[CREW_LARGEST + 1];
    size_t count = 0;
    for (unsigned i = 0; i < self->size && !self->is_needed(self); i++) {
        crew_place *place = &self->places[i];
        if (place->state != PLACE_EMPTY && place->state != PLACE_BLOCKED) {
            leaving[count++] = place->thread;
            set_state(place, PLACE_EMPTY);
            condition_announce(&place->called);
        }
    }
    if (self->has_unjoined)
        leaving[count++] = self->unjoined;
    self->has_unjoined = false;
    if (!count)
        return false;
    mutex_release(&self->lock);
    for (size_t i = 0; i < count; i++)
        join(leaving[i]);
    mutex_take(&self->lock);
    return true;
}

void crew_dismiss_idle(crew *self)
{
    forget_parents_threads(self);
    dismiss_idle(self);
}

void crew_stop(crew *self)
{
    for (forget_parents_threads(self); self->present; forget_parents_threads(self))
        if (!dismiss_idle(self))
            condition_wait(&self->unblocked, &self->lock);
}
