/* A host may cancel its thread at any system call that waits. Wherever that would strand a lock, a
 * frame or a request, the cancellation is put off until the host's next cancellation point. */
#ifndef BUFPOOL_BASE_CANCEL_H
#define BUFPOOL_BASE_CANCEL_H

#include <pthread.h>

static inline int cancel_disable(void)
{
    int previous;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &previous);
    return previous;
}

static inline void cancel_restore(const int *previous)
{
    pthread_setcancelstate(*previous, NULL);
}

/* The thread cannot be cancelled from here to the end of the enclosing block. */
#define UNCANCELLABLE                                                                              \
    __attribute__((cleanup(cancel_restore), unused)) const int cancel_state = cancel_disable()

#endif
