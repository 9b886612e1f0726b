/* Estimates the misses that a policy would have at other sizes, from a sample of the pages.
 * It has no lock: its owner serialises calls. */
#ifndef BUFPOOL_EVICTION_ADVISOR_H
#define BUFPOOL_EVICTION_ADVISOR_H

#include "bufpool/bufpool.h"

typedef struct advisor advisor;

/* `capacity` is the pool's size in pages; estimate i is for capacity * 2^(i-3). */
bufpool_status advisor_create(const char *policy, size_t capacity, advisor **out);
void advisor_destroy(advisor *self);

/* The advisor ignores a key that its threshold does not sample. Multiplying by the golden ratio
 * samples any run of consecutive keys evenly, which a random hash would not. */
uint64_t advisor_threshold(const advisor *self);

static inline bool advisor_samples(uint64_t threshold, uint64_t key)
{
    return key * UINT64_C(0x9e3779b97f4a7c15) <= threshold;
}

/* Takes every use of a page, hit or miss. Most keys are rejected in a few instructions. */
void advisor_record(advisor *self, uint64_t key);

/* Restarts the counts, and keeps what is cached. */
void advisor_reset(advisor *self);

typedef struct advisor_estimate {
    double misses;    /* among all the requests since the last reset, sampled or not */
    uint64_t samples; /* the requests that were simulated */
} advisor_estimate;

void advisor_read(const advisor *self, advisor_estimate estimates[BUFPOOL_ADVICE_SIZES]);

size_t advisor_memory_bytes(const advisor *self);

#endif
