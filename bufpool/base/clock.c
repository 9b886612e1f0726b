#include "bufpool/base/clock.h"

#include <errno.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

/* What these system calls take, whatever the width of libc's time_t. */
typedef struct kernel_time {
    long seconds, nanoseconds;
} kernel_time;

/* libfaketime stands in for syscall() too. */
static void call_kernel(long number, long first, long second, long third, long fourth)
{
#if defined(__x86_64__)
    __asm__ volatile("mov %4, %%r10; syscall"
                     : "+a"(number)
                     : "D"(first), "S"(second), "d"(third), "r"(fourth)
                     : "rcx", "r10", "r11", "memory");
#elif defined(__aarch64__)
    __asm__ volatile("mov x8, %0; mov x0, %1; mov x1, %2; mov x2, %3; mov x3, %4; svc 0"
                     :
                     : "r"(number), "r"(first), "r"(second), "r"(third), "r"(fourth)
                     : "x0", "x1", "x2", "x3", "x8", "memory");
#else
    int callers_errno = errno;
    syscall(number, first, second, third, fourth);
    errno = callers_errno;
#endif
}

uint64_t clock_true_nanoseconds(void)
{
    if (BUFPOOL_CHECKING && checks_time())
        return checks_time();
    kernel_time now = {0};
    call_kernel(SYS_clock_gettime, CLOCK_MONOTONIC, (long)&now, 0, 0);
    return (uint64_t)now.seconds * SECOND + (uint64_t)now.nanoseconds;
}

void clock_sleep_on(const void *word, uint32_t value, uint64_t longest)
{
    /* A test may move its clock at any moment. */
    if (BUFPOOL_CHECKING && checks_time() && longest > MILLISECOND)
        longest = MILLISECOND;
    kernel_time limit = {(long)(longest / SECOND), (long)(longest % SECOND)};
    call_kernel(SYS_futex, (long)word, FUTEX_WAIT_PRIVATE, (long)value, (long)&limit);
}

void clock_wake(const void *word, int count)
{
    call_kernel(SYS_futex, (long)word, FUTEX_WAKE_PRIVATE, count, 0);
}
