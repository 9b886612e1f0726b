/* A clock that the test sets, in place of the system's. Only a checking build has it. The library's
 * threads look at it every millisecond, and no wait of theirs runs out while it stands still. */
#ifndef TESTS_CHECKING_SET_CLOCK_H
#define TESTS_CHECKING_SET_CLOCK_H

#include "bufpool/base/clock.h"

/* 0 brings the system's clock back. */
void clock_set(uint64_t nanoseconds);
void clock_advance(uint64_t nanoseconds);

#endif
