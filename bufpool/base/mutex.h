/* Taking a lock that is held across fork(). The host's own fork handlers may run meanwhile, and may
 * need the lock themselves or wait for a thread that does. So whoever holds it is asked to let go.
 */
#ifndef BUFPOOL_BASE_MUTEX_H
#define BUFPOOL_BASE_MUTEX_H

#include <pthread.h>
#include <stdbool.h>

/* Called when such a lock is found taken, and with `overdue` after each 100 ms of waiting. */
typedef void mutex_stall_handler(bool overdue);
void mutex_set_stall_handler(mutex_stall_handler *handler);

/* Calls the handler as if a lock had been found taken. In a child whose host's fork handlers run
 * before ours, that ends the fork, so call it before waiting for another thread. */
void mutex_notice_fork(void);

void mutex_take_slowly(pthread_mutex_t *mutex);

static inline void mutex_take(pthread_mutex_t *mutex)
{
    if (pthread_mutex_trylock(mutex) != 0)
        mutex_take_slowly(mutex);
}

#endif
