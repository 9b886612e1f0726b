/* Small numbers for threads, reused when a thread ends. */
#ifndef BUFPOOL_THREAD_H
#define BUFPOOL_THREAD_H

/* Numbers run from 1. Threads beyond the limit all get THREAD_UNNUMBERED. */
#define THREAD_UNNUMBERED 1023U

extern _Thread_local unsigned thread_own_number;

unsigned thread_take_number(void);

static inline unsigned thread_number(void)
{
    unsigned number = thread_own_number;
    return number ? number : thread_take_number();
}

#endif
