#include "bufpool/base/checks.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

void checks_fail(const char *rule, const char *condition, const char *file, int line)
{
    fprintf(stderr, "%s:%d: rule %s is broken: %s is false\n", file, line, rule, condition);
    abort();
}

/* Only glibc shows a mutex's owner. The thread's id is asked for again when it does not match,
 * since a fork changes it. */
__attribute__((no_sanitize("thread"))) bool checks_thread_holds(const pthread_mutex_t *mutex)
{
#ifdef __GLIBC__
    static _Thread_local pid_t self;
    if (!self || mutex->__data.__owner != self)
        self = gettid();
    return mutex->__data.__owner == self;
#else
    (void)mutex;
    return true;
#endif
}
