/* A list of page requests. */
#ifndef CLI_SIMULATE_REQUESTS_H
#define CLI_SIMULATE_REQUESTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The optimum numbers requests in 32 bits. */
#define MOST_KEPT_REQUESTS UINT32_C(4000000000)

/* All zeros is an empty list. */
typedef struct requests {
    uint64_t *keys;
    bool *repeats;
    size_t count, room;
    uint64_t page_size; /* the largest, or 0 if the trace does not say */
    bool only_counts;   /* it has a count, and no keys */
} requests;

void requests_add(requests *self, uint64_t key, bool repeat);
void requests_add_run(requests *self, uint64_t first_key, size_t count);
void requests_free(requests *self);

#endif
