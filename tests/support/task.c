#include "tests/support/task.h"

#include "tests/support/suite.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct task {
    pthread_t thread;
    task_function *function;
    uint64_t argument;
    bufpool_status result;
    _Atomic pid_t id;
    _Atomic bool returned;
};

static void *run(void *argument)
{
    task *self = argument;
    self->id = gettid();
    self->result = self->function(self->argument);
    self->returned = true;
    return NULL;
}

task *task_start(task_function *function, uint64_t argument)
{
    task *self = malloc(sizeof *self);
    assert_quietly(self);
    *self = (task){.function = function, .argument = argument};
    assert_quietly(pthread_create(&self->thread, NULL, run, self) == 0);
    return self;
}

static bool is_asleep(pid_t id)
{
    char text[256];
    snprintf(text, sizeof text, "/proc/self/task/%d/stat", (int)id);
    FILE *stat = fopen(text, "r");
    if (!stat)
        return false;
    const char *name_end = fgets(text, sizeof text, stat) ? strrchr(text, ')') : NULL;
    fclose(stat);
    return name_end && name_end[2] == 'S';
}

task *task_start_blocked(task_function *function, uint64_t argument)
{
    task *self = task_start(function, argument);
    while (!self->returned && !(self->id && is_asleep(self->id)))
        sched_yield();
    ck_assert_msg(!self->returned, "the call did not wait");
    return self;
}

bufpool_status task_finish(task *self)
{
    assert_quietly(pthread_join(self->thread, NULL) == 0);
    bufpool_status result = self->result;
    free(self);
    return result;
}
