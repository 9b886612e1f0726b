/* Child processes. SQLite's configuration, the pool and peak memory all belong to a process, so
 * each run gets a new one, forked from a parent that has never started SQLite. Code that runs in a
 * child reports a failure by printing it and exiting. */
#ifndef CLI_WORKLOAD_CHILD_H
#define CLI_WORKLOAD_CHILD_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* Calls `work` in a child and waits. If the child fails, this process exits with its status. */
void child_run(void (*work)(void *context), void *context);

/* The same in `count` children at once, numbered from 0. The first failure ends them all. This
 * process must have no other children. */
void child_run_together(unsigned count, void (*work)(void *context, unsigned number),
                        void *context);

/* The same, and returns the most anonymous memory that any one child had, beyond what it inherited.
 * The kernel keeps no such peak, so this process looks every few milliseconds. */
uint64_t child_run_watched(unsigned count, void (*work)(void *context, unsigned number),
                           void *context);

/* A child that takes turns with its parent. The first two calls return once it has called the
 * third, or has ended. If it fails, this process exits with its status. */
typedef struct paused_child {
    pid_t id;
    int channel;
} paused_child;

paused_child child_run_until_pause(void (*work)(void *context), void *context);
void child_resume(paused_child *self);
void child_pause(void);

/* Zeroed memory that children share with their parent, until it exits. */
void *child_shared_memory(size_t size);

/* Makes a folder in `parent`, or in $TMPDIR if that is NULL, and returns its path in a child. The
 * calling process stays behind to remove the folder however the child ends, and then ends alike. */
const char *child_with_scratch_folder(const char *parent);

#endif
