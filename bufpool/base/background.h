/* The library's own threads, which the host should not notice. A *crew* is a set of them that do
 * one kind of work. Its threads start when they are called, linger while they are idle, and end by
 * themselves, since a process lives as long as any of its threads (rule T5). In a forked child a
 * crew has none until it is called again.
 *
 * They block every signal and have small stacks. On its usual path such a thread must not call
 * malloc or free, nor use a thread-local variable (as bufpool_error_set does): glibc would reserve
 * 64 MiB of address space for its arena. */
#ifndef BUFPOOL_BASE_BACKGROUND_H
#define BUFPOOL_BASE_BACKGROUND_H

#include "bufpool/base/mutex.h"

#include <signal.h>

#define CREW_LARGEST 256
#define CREW_LINGERS (400 * MILLISECOND)

/* A place for a thread. Emptying it dismisses the thread, and another may start there at once. */
typedef struct crew_place {
    struct crew *crew;
    enum { PLACE_EMPTY, PLACE_IDLE, PLACE_CALLED, PLACE_WORKING, PLACE_BLOCKED } state;
    pthread_t thread;
    condition called;
} crew_place;

/* The owner sets the first four fields, and zeros in the rest. */
typedef struct crew {
    /* With the lock: does one piece of work, or returns false if none is ready. It may release the
     * lock only if it returns true. */
    bool (*work)(crew_place *place);
    /* With the lock: whether work is left, ready or not. No thread ends while there is. */
    bool (*is_needed)(struct crew *crew);
    crew_place *places;
    unsigned size;

    /* The lock guards the rest, and also the owner's list of work. */
    mutex lock;
    condition unblocked; /* a thread is back from I/O. The owner may use this too */
    unsigned generation;
    unsigned present, called;
    bool has_unjoined;
    pthread_t unjoined; /* ended by itself; the next thread to end joins it */
    sigset_t host_mask; /* the signals that the starter of the first present thread had blocked */
} crew;

/* All of these need the lock. */

/* Wakes up to `wanted` idle threads, and with `may_start` starts those that are lacking. Returns
 * whether the crew has any thread: the system may refuse one, and a sandbox allows none. */
bool crew_call(crew *self, size_t wanted, bool may_start);

/* For `work`, around I/O. They release the lock and take it again. */
void crew_block(crew_place *place);
void crew_unblock(crew_place *place);

/* Ends and joins the threads that have nothing to do. Releases the lock meanwhile. */
void crew_dismiss_idle(crew *self);

/* The same for all threads, once they have done all the work. */
void crew_stop(crew *self);

#endif
