/* Stands in for a program that runs as our child, so that we can speak after it has ended. */
#ifndef CLI_OBSERVE_SUPERVISOR_H
#define CLI_OBSERVE_SUPERVISOR_H

/* Calls `start` in a child, which exits with its result if it returns. Passes signals on until that
 * child ends, and returns its wait status. From then on all signals are blocked, and of our
 * descriptors only standard error and `kept` are open. */
int supervisor_run(int (*start)(const void *context), const void *context, int kept);

/* Dies of the signal that ended the child, or returns its exit status. */
int supervisor_end_alike(int wait_status);

#endif
