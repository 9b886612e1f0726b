/* The library's locks and conditions. Both start as zeros and need no destroying.
 *
 * They are not pthread's because of fork(). A pthread mutex that a child inherits from another
 * thread can only be initialised again, which is undefined, and wrong if the holder is the very
 * thread whose signal handler forked. Ours name their holder and its generation, so a child can
 * tell (rule T1). Also, no wait here is a cancellation point, or goes through libc's clock. */
#ifndef BUFPOOL_BASE_MUTEX_H
#define BUFPOOL_BASE_MUTEX_H

#include "bufpool/base/forks.h"
#include "bufpool/base/thread.h"

/* The word is 0 if the mutex is free. Otherwise it has these fields. */
#define MUTEX_HAS_SLEEPERS UINT64_C(1)
#define MUTEX_IS_RESERVED UINT64_C(2)
#define MUTEX_THREAD UINT64_C(0xfffffffffffc) /* the address of the holder, or of the reserver */
#define MUTEX_COUNT_SHIFT 48                  /* the holder's generation, or the fork's turn */

typedef struct mutex {
    _Alignas(8) _Atomic uint64_t word;
} mutex;

static inline uint64_t mutex_word_for(unsigned count)
{
    return (uint64_t)count << MUTEX_COUNT_SHIFT | (thread_address() & MUTEX_THREAD);
}

void mutex_take_slowly(mutex *self);
void mutex_wake_sleeper(mutex *self);

/* An orphaned mutex is taken as if it were free. Ask first if that matters. */
static inline void mutex_take(mutex *self)
{
    if (!atomic_compare_exchange_strong(&self->word, &(uint64_t){0},
                                        mutex_word_for(forks.generation)))
        mutex_take_slowly(self);
}

/* Fails where mutex_take would wait. */
bool mutex_try(mutex *self);

/* Whether this thread holds it. In a fork hook, that means that a signal handler has forked. */
bool mutex_is_mine(const mutex *self);

static inline void mutex_release(mutex *self)
{
    ASSERT(T1, mutex_is_mine(self));
    PAUSE_POINT("releasing a mutex");
    if (atomic_exchange(&self->word, 0) & MUTEX_HAS_SLEEPERS)
        mutex_wake_sleeper(self);
}

/* Whether its holder was left behind in a parent process, perhaps in the middle of a change. */
bool mutex_is_orphaned(const mutex *self);

/* For a `before` hook: asks other threads to keep out until the fork has ended, so that the child
 * inherits nothing half done. Nobody holds a reserved mutex. This thread can still take it, and so
 * can any other after FORK_PATIENCE, because the host's fork handlers may be waiting for that one.
 * This thread must not hold it. Returns false if another does for too long (rule T2). */
bool mutex_reserve(mutex *self);

typedef struct condition {
    _Atomic uint32_t word; /* counts in twos, and is odd while there may be a waiter */
} condition;

/* Both release `lock` meanwhile, and may return early. */
void condition_wait(condition *self, mutex *lock);
void condition_wait_for(condition *self, mutex *lock, uint64_t longest);

/* With the waiters' lock. Wakes them all. */
void condition_announce(condition *self);

#endif
