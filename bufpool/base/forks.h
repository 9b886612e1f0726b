/* The library's one registration with pthread_atfork, and what any module may ask about forks.
 *
 * Most modules need no hook. They note the generation with whatever belongs to one process, such as
 * a thread or a lock, and treat it as gone once the generation differs. */
#ifndef BUFPOOL_BASE_FORKS_H
#define BUFPOOL_BASE_FORKS_H

#include "bufpool/base/clock.h"

#include <stdatomic.h>
#include <stdbool.h>

/* How long a fork waits for another thread, and another thread for a fork (rule T2). */
#define FORK_PATIENCE (100 * MILLISECOND)

/* Written by forks.c alone. */
typedef struct fork_counts {
    /* Written only in a new child, while it has one thread. */
    unsigned generation; /* counts the forks that led to this process */
    uintptr_t survivor;  /* the address of the thread that made the last of them */

    atomic_uint under_way; /* forks that have begun and not ended */
    atomic_uint turn;      /* grows when one ends or has taken too long, which ends reservations */
} fork_counts;

extern __attribute__((visibility("hidden"))) fork_counts forks;

/* A signal handler may fork, so a hook can interrupt any code on its own thread. It waits for
 * nothing longer than FORK_PATIENCE, and does not call SQLite (rule T2). */
typedef struct fork_hooks {
    void (*before)(void);
    void (*in_child)(void);
} fork_hooks;

/* Sets the process's one table of hooks, which run in its order. A row of NULLs ends it. Returns
 * false if there was no memory to register with pthread_atfork. */
bool forks_watch(const fork_hooks *table);

/* The host's own handlers may run before ours in a child, and use the library. So call this before
 * relying on the generation. It runs the child's hooks if they are due. */
void forks_notice(void);

/* Waits until `turn` is over, and ends it if that takes longer than FORK_PATIENCE. */
void forks_await_turn(unsigned turn);

/* For a `before` hook: waits until `is_done`, or for FORK_PATIENCE. */
void forks_wait_until(bool (*is_done)(void *argument), void *argument);

#endif
