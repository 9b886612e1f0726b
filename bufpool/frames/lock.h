/* The pool lock. It guards everything that eviction changes. It is never held during I/O, and a hit
 * does not take it. */
#ifndef BUFPOOL_FRAMES_LOCK_H
#define BUFPOOL_FRAMES_LOCK_H

#include "bufpool/base/cancel.h"
#include "bufpool/base/checks.h"
#include "bufpool/base/mutex.h"
#include "bufpool/base/per_thread.h"

#include <stdbool.h>

typedef struct pool_lock {
    _Alignas(CACHE_LINE) pthread_mutex_t mutex;
    pthread_cond_t io_finished;
} pool_lock;

/* The lock is held for less time than it takes to sleep, so a waiter spins first. */
static inline void lock_init(pool_lock *lock)
{
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
#ifdef __GLIBC__
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ADAPTIVE_NP);
#endif
    pthread_mutex_init(&lock->mutex, &attributes);
    pthread_mutexattr_destroy(&attributes);
    pthread_cond_init(&lock->io_finished, NULL);
}

static inline void lock_destroy(pool_lock *lock)
{
    pthread_cond_destroy(&lock->io_finished);
    pthread_mutex_destroy(&lock->mutex);
}

static inline void lock_take(pool_lock *lock)
{
    mutex_take(&lock->mutex);
}

static inline bool lock_try(pool_lock *lock)
{
    return pthread_mutex_trylock(&lock->mutex) == 0;
}

static inline void lock_release(pool_lock *lock)
{
    pthread_mutex_unlock(&lock->mutex);
}

#define ASSERT_POOL_LOCKED(rule, lock) ASSERT_HELD(rule, &(lock)->mutex)

/* Releases the lock meanwhile. */
static inline void lock_await_io(pool_lock *lock)
{
    wait_uncancellably(&lock->io_finished, &lock->mutex);
}

static inline void lock_announce_io(pool_lock *lock)
{
    pthread_cond_broadcast(&lock->io_finished);
}

#endif
