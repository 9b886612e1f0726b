/* The pool lock. It guards everything that eviction changes. It is never held during I/O, and a hit
 * does not take it. */
#ifndef BUFPOOL_FRAMES_LOCK_H
#define BUFPOOL_FRAMES_LOCK_H

#include "bufpool/base/cancel.h"
#include "bufpool/base/mutex.h"
#include "bufpool/base/per_thread.h"

#include <stdbool.h>

/* How many frames a long job deals with before it lets other threads have the lock. */
#define FRAMES_PER_TURN 128

typedef struct pool_lock {
    _Alignas(CACHE_LINE) mutex mutex;
    /* A mutex goes to whoever asks first, which is nearly always the thread that has just released
     * it. So the threads that want it are counted, and lock_yield waits until one has had it. */
    atomic_int waiting;
    /* Guarded by the mutex. */
    int yielding, awaiting_io;
    unsigned announcements;
    condition turn_taken, io_finished;
} pool_lock;

/* In a forked child, which has none of the threads that were counted. */
static inline void lock_forget_waiters(pool_lock *lock)
{
    lock->waiting = lock->awaiting_io = 0;
}

/* For a thread that was counted as waiting, and now has the lock. */
static inline void lock_end_wait(pool_lock *lock)
{
    lock->waiting--;
    if (lock->yielding > 0)
        condition_announce(&lock->turn_taken);
}

static inline void lock_take(pool_lock *lock)
{
    if (mutex_try(&lock->mutex))
        return;
    lock->waiting++;
    mutex_take(&lock->mutex);
    lock_end_wait(lock);
}

static inline bool lock_try(pool_lock *lock)
{
    return mutex_try(&lock->mutex);
}

static inline void lock_release(pool_lock *lock)
{
    mutex_release(&lock->mutex);
}

#define ASSERT_POOL_LOCKED(rule, lock) ASSERT_HELD(rule, &(lock)->mutex)

/* Lets a waiting thread have the lock, and takes it back. False if there was none (rule F9). */
static inline bool lock_yield(pool_lock *lock)
{
    PAUSE_POINT("pool: a turn ends");
    if (lock->waiting <= 0)
        return false;
    lock->waiting++;
    lock->yielding++;
    condition_wait(&lock->turn_taken, &lock->mutex);
    lock->yielding--;
    lock_end_wait(lock);
    return true;
}

/* Counts a frame of a long job in `*frames`, and yields at the end of each turn. */
static inline bool lock_take_turns(pool_lock *lock, size_t *frames)
{
    return ++*frames % FRAMES_PER_TURN == 0 && lock_yield(lock);
}

/* Releases the lock until the next announcement. */
static inline void lock_await_io(pool_lock *lock)
{
    lock->awaiting_io++;
    for (unsigned seen = lock->announcements; seen == lock->announcements;)
        condition_wait(&lock->io_finished, &lock->mutex);
    lock_end_wait(lock);
}

static inline void lock_announce_io(pool_lock *lock)
{
    if (!lock->awaiting_io)
        return;
    lock->waiting += lock->awaiting_io;
    lock->awaiting_io = 0;
    lock->announcements++;
    condition_announce(&lock->io_finished);
}

#endif
