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

bool background_start(background_thread *thread, void *(*run)(void *), void *argument)
{
    pthread_attr_t attributes;
    if (sandbox_is_on() || pthread_attr_init(&attributes) != 0)
        return false;
    pthread_attr_setstacksize(&attributes, stack_size);
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &thread->host_mask);
    int error = pthread_create(&thread->id, &attributes, run, argument);
    if (error == EINVAL)
        error = pthread_create(&thread->id, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &thread->host_mask, NULL);
    pthread_attr_destroy(&attributes);
    return error == 0;
}

void background_join(pthread_t id)
{
    UNCANCELLABLE;
    pthread_join(id, NULL);
}

static void *outlive(void *argument)
{
    background_thread ended = *(background_thread *)argument;
    free(argument);
    pthread_join(ended.id, NULL);
    pthread_detach(pthread_self());
    pthread_sigmask(SIG_SETMASK, &ended.host_mask, NULL);
    return NULL;
}

/* Once the main thread has ended, the last thread runs the host's exit handlers. They expect an
 * ordinary stack and the host's signal mask, so a thread that has both outlives this one. */
void background_leave(const background_thread *self)
{
    background_thread *copy = process_main_has_ended() ? malloc(sizeof *copy) : NULL;
    pthread_t heir;
    if (copy) {
        *copy = *self;
        if (pthread_create(&heir, NULL, outlive, copy) == 0)
            return;
        free(copy);
    }
    pthread_detach(self->id);
}
