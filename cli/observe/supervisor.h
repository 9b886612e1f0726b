/* Stands in for a program that runs as our child, so that we can speak after it has ended. */
#ifndef CLI_OBSERVE_SUPERVISOR_H
#define CLI_OBSERVE_SUPERVISOR_H

#include <stdbool.h>

/* Calls `start` in a child, which exits with its result if it returns. Passes signals on until that
 * child ends, and returns its wait status. From then on all signals are blocked, and of our
 * descriptors only standard error and `kept` are open. */
int supervisor_run(int (*start)(const void *context), const void *context, int kept);

/* Afterwards. Orphans are the processes that the child has left running, such as a daemon. The wait
 * passes signals on to them, and ends with the last of them or at SIGINT, which leaves them be. */
bool supervisor_has_orphans(void);
void supervisor_await_orphans(void);

/* Dies of the signal that ended the child, or returns its exit status. */
int supervisor_end_alike(int wait_status);

#endif
