/* One call on another thread, which a test can show to be waiting without measuring time. */
#ifndef TESTS_TASK_H
#define TESTS_TASK_H

#include "bufpool/bufpool.h"

typedef struct task task;
typedef bufpool_status task_function(uint64_t argument);

task *task_start(task_function *function, uint64_t argument);

/* Returns once the thread is asleep, and fails the test if the call returns instead. */
task *task_start_blocked(task_function *function, uint64_t argument);

/* Waits for the call's result, and frees the task. */
bufpool_status task_finish(task *self);

#endif
