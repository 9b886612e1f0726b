/* Many threads that start together, for stress tests. */
#ifndef TESTS_CROWD_H
#define TESTS_CROWD_H

#include "bufpool/bufpool.h"

#define CROWD_THREADS 8

typedef struct member {
    size_t index;
    size_t steps;  /* how many to take: more with BUFPOOL_TEST_LONG=1 */
    uint64_t seed; /* the thread's own */
} member;

/* Returns when every thread has. */
void crowd_run(void (*work)(member *self), size_t steps, uint64_t seed);

/* Makes one call, chosen at random, that concerns the whole pool: a resize to between `least_size`
 * and four times that, a change of policy, a listing and so on. Only a write may fail. */
void crowd_disturb(bufpool *pool, uint64_t least_size, uint64_t *seed);

/* Fails the test if a frame is pinned, over budget or unaccounted for. */
void assert_pool_at_rest(bufpool *pool);

#endif
