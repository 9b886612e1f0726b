#include "bufpool/base/mutex.h"

#include <time.h>

#define BILLION 1000000000L
#define PATIENCE_NANOSECONDS (BILLION / 10)

static mutex_stall_handler *_Atomic on_stall;

void mutex_set_stall_handler(mutex_stall_handler *handler)
{
    on_stall = handler;
}

static void report_stall(bool overdue)
{
    mutex_stall_handler *handler = on_stall;
    if (handler)
        handler(overdue);
}

void mutex_notice_fork(void)
{
    report_stall(false);
}

void mutex_take_slowly(pthread_mutex_t *mutex)
{
    for (bool overdue = false;; overdue = true) {
        report_stall(overdue);
        struct timespec limit;
        clock_gettime(CLOCK_REALTIME, &limit);
        limit.tv_sec += (limit.tv_nsec + PATIENCE_NANOSECONDS) / BILLION;
        limit.tv_nsec = (limit.tv_nsec + PATIENCE_NANOSECONDS) % BILLION;
        if (pthread_mutex_timedlock(mutex, &limit) == 0)
            return;
    }
}
