/* Seeded numbers, the same on every machine. */
#ifndef CLI_WORKLOAD_RANDOM_H
#define CLI_WORKLOAD_RANDOM_H

#include <stdint.h>

/* SplitMix64's finaliser. */
static inline uint64_t mix(uint64_t value)
{
    value = (value ^ (value >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ (value >> 27)) * UINT64_C(0x94d049bb133111eb);
    return value ^ (value >> 31);
}

static inline uint64_t draw(uint64_t *seed)
{
    return mix(*seed += UINT64_C(0x9e3779b97f4a7c15));
}

static inline int64_t draw_below(uint64_t *seed, int64_t limit)
{
    return limit > 0 ? (int64_t)(draw(seed) % (uint64_t)limit) : 0;
}

/* Zipf's distribution with skew 0.99, as in YCSB, by the method of Gray et al. (SIGMOD 1994). */
typedef struct zipf {
    int64_t count;
    double zeta, eta;
} zipf;

zipf zipf_create(int64_t count);

/* A rank below the count; 0 is the most likely. */
int64_t zipf_draw(const zipf *ranks, uint64_t *seed);

#endif
