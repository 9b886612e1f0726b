#include "tests/checking/set_clock.h"

#include <stdatomic.h>

static _Atomic uint64_t set_time;

void clock_set(uint64_t nanoseconds)
{
    set_time = nanoseconds;
}

void clock_advance(uint64_t nanoseconds)
{
    set_time += nanoseconds;
}

uint64_t checks_time(void)
{
    return atomic_load_explicit(&set_time, memory_order_relaxed);
}
