/* Makes one of this thread's allocations fail. A program that uses it is listed in mk/pool.mk. */
#ifndef TESTS_ALLOCATION_FAULTS_H
#define TESTS_ALLOCATION_FAULTS_H

#include <stdbool.h>

/* Threads count as allocations. Policies allocate only with calloc and reallocarray. */
typedef enum allocation_kinds { ALL_ALLOCATIONS, ALL_BUT_POLICIES } allocation_kinds;

/* Lets `successes` allocations work, and fails the next. */
void allocation_fault_arm(unsigned successes, allocation_kinds kinds);

/* Returns whether the failure happened. Call it before any ck_assert, which allocates. */
bool allocation_fault_disarm(void);

#endif
