/* Threads of the library's own, which the host should not notice.
 *
 * They block every signal and have small stacks. On its usual path such a thread must not call
 * malloc or free, nor use a thread-local variable (as bufpool_error_set does): glibc would reserve
 * 64 MiB of address space for its arena. It must end by itself soon after its work does, since a
 * process lives as long as any of its threads. */
#ifndef BUFPOOL_BASE_BACKGROUND_H
#define BUFPOOL_BASE_BACKGROUND_H

#include <pthread.h>
#include <signal.h>
#include <stdbool.h>

typedef struct background_thread {
    pthread_t id;
    sigset_t host_mask; /* the signals that its starter had blocked */
} background_thread;

/* Starts a joinable thread. Fails if the system refuses, and in a sandbox. */
bool background_start(background_thread *thread, void *(*run)(void *), void *argument);

void background_join(pthread_t id);

/* The last act of a thread that nobody will join. */
void background_leave(const background_thread *self);

#endif
