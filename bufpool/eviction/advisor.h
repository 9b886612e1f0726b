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

/* A page has arrived without a request, as one does that was written. */
void advisor_admit(advisor *self, uint64_t key);

/* Requests for pages that would have got no frame at any size. They are not recorded otherwise. */
void advisor_count_certain_misses(advisor *self, uint64_t count);

/* Both take the number of requests since the last reset. Call the first often. The estimates are
 * settled once new pages arrive at under half their average pace, or have filled every size. */
void advisor_note_requests(advisor *self, uint64_t requests);
bool advisor_is_settled(const advisor *self, uint64_t requests);

/* Restarts the counts, and keeps what is cached. */
void advisor_reset(advisor *self);

typedef struct advisor_estimate {
    double misses;    /* among all the requests since the last reset, sampled or not */
    uint64_t samples; /* the requests that were simulated */
} advisor_estimate;

void advisor_read(const advisor *self, advisor_estimate estimates[BUFPOOL_ADVICE_SIZES]);

size_t advisor_memory_bytes(const advisor *self);

#endif
