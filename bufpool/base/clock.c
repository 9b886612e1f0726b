#include "bufpool/base/clock.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

/* What these system calls take, whatever the width of libc's time_t. */
typedef struct kernel_time {
    long seconds, nanoseconds;
} kernel_time;

/* libfaketime stands in for syscall() too. None of these calls has a fifth argument. Returns a
 * negative number for an error. */
static long call_kernel(long number, long first, long second, long third, long fourth, long sixth)
{
#if defined(__x86_64__)
    __asm__ volatile("mov %4, %%r10; mov %5, %%r9; syscall"
                     : "+a"(number)
                     : "D"(first), "S"(second), "d"(third), "r"(fourth), "r"(sixth)
                     : "rcx", "r9", "r10", "r11", "memory");
#elif defined(__aarch64__)
    __asm__ volatile("mov x8, %0; mov x0, %1; mov x1, %2; mov x2, %3; mov x3, %4; mov x5, %5;"
                     "svc 0; mov %0, x0"
                     : "+r"(number)
                     : "r"(first), "r"(second), "r"(third), "r"(fourth), "r"(sixth)
                     : "x0", "x1", "x2", "x3", "x5", "x8", "memory");
#else
    int callers_errno = errno;
    number = syscall(number, first, second, third, fourth, 0, sixth);
    errno = callers_errno;
#endif
    return number;
}

static kernel_time kernel_time_of(uint64_t nanoseconds)
{
    return (kernel_time){(long)(nanoseconds / SECOND), (long)(nanoseconds % SECOND)};
}

static uint64_t read_kernel_clock(void)
{
    kernel_time now = {0};
    call_kernel(SYS_clock_gettime, CLOCK_MONOTONIC, (long)&now, 0, 0, 0);
    return (uint64_t)now.seconds * SECOND + (uint64_t)now.nanoseconds;
}

uint64_t clock_true_nanoseconds(void)
{
    return BUFPOOL_CHECKING && checks_time() ? checks_time() : read_kernel_clock();
}

/* A test may move its clock at any moment. */
static uint64_t shortened(uint64_t time)
{
    return BUFPOOL_CHECKING && checks_time() && time > MILLISECOND ? MILLISECOND : time;
}

void clock_sleep_on(const void *word, uint32_t value, uint64_t longest)
{
    kernel_time limit = kernel_time_of(shortened(longest));
    call_kernel(SYS_futex, (long)word, FUTEX_WAIT_PRIVATE, (long)value, (long)&limit, 0);
}

void clock_wake(const void *word, int count)
{
    call_kernel(SYS_futex, (long)word, FUTEX_WAKE_PRIVATE, count, 0, 0);
}

void clock_sleep_shared(const void *word, uint32_t value, uint32_t bits, uint64_t longest)
{
    kernel_time end = kernel_time_of(read_kernel_clock() + shortened(longest));
    call_kernel(SYS_futex, (long)word, FUTEX_WAIT_BITSET, (long)value, (long)&end, (long)bits);
}

bool clock_wake_shared(const void *word, uint32_t bits)
{
    return call_kernel(SYS_futex, (long)word, FUTEX_WAKE_BITSET, INT_MAX, 0, (long)bits) > 0;
}
