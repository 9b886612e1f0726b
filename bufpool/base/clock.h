/* Time, in nanoseconds. A preloaded library such as libfaketime can stop, slow or shift the clocks
 * and timed waits of libc. So whatever must end in time asks the kernel itself (rule T7). */
#ifndef BUFPOOL_BASE_CLOCK_H
#define BUFPOOL_BASE_CLOCK_H

#include "bufpool/base/checks.h"

#include <stdbool.h>
#include <stdint.h>
#include <time.h>

#define MICROSECOND UINT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)

/* In a checking build, the time that a test has set, or 0: see tests/checking/set_clock.h. */
uint64_t checks_time(void);

/* libc's monotonic clock, which needs no system call. It is only a hint. */
static inline uint64_t clock_nanoseconds(void)
{
    if (BUFPOOL_CHECKING && checks_time())
        return checks_time();
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

/* The same clock, from the kernel. */
uint64_t clock_true_nanoseconds(void);

/* Sleeps while the 32 bits at `word` equal `value`, for at most `longest`, and perhaps for less.
 * This is no cancellation point, and it leaves errno alone. */
void clock_sleep_on(const void *word, uint32_t value, uint64_t longest);

/* Wakes up to `count` of the threads that sleep on `word`. */
void clock_wake(const void *word, int count);

/* The same two for a word that processes share. Those wake that have one of the `bits` too, and the
 * second says whether there were any. */
void clock_sleep_shared(const void *word, uint32_t value, uint32_t bits, uint64_t longest);
bool clock_wake_shared(const void *word, uint32_t bits);

static inline void clock_sleep(uint64_t longest)
{
    clock_sleep_on(&(uint32_t){0}, 0, longest);
}

#endif
