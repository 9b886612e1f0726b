/* For tests of threads and forks. */
#ifndef TESTS_THREADS_H
#define TESTS_THREADS_H

#include "bufpool/base/clock.h"

#include <sys/types.h>

/* Waits for what another thread is bound to do. Only the test's time limit ends a vain wait. */
#define await(condition)                                                                           \
    while (!(condition))                                                                           \
    clock_sleep(100 * MICROSECOND)

size_t thread_count(void);

/* As under a limit on processes, but only for the calling thread. */
void forbid_new_threads(void);

/* Waits for the child's end. */
int status_of(pid_t child);

/* Fork handlers that were registered before the library's, as a host's are when it loads the
 * library later. So `before` runs after the library's hooks, and `in_child` before them. Both may
 * be NULL. */
void set_early_fork_handlers(void (*before)(void), void (*in_child)(void));

#endif
