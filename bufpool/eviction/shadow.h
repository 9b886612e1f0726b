/* A cache of keys with no pages, run by the real policy code: for the advisor and the simulator. */
#ifndef BUFPOOL_EVICTION_SHADOW_H
#define BUFPOOL_EVICTION_SHADOW_H

#include "bufpool/policy/key_index.h"
#include "bufpool/policy/policy.h"

typedef struct shadow {
    policy *policy;
    key_index resident; /* a key's number is its slot */
    size_t capacity;
    bool starved; /* memory ran out, so it has held fewer pages than its capacity */
} shadow;

/* Memory is taken as pages arrive. A shadow of all zeros may be freed too. */
bufpool_status shadow_init(shadow *self, const char *policy, size_t capacity);
void shadow_free(shadow *self);

/* Says whether the request hits. A `repeat` that hits is not shown to the policy. */
bool shadow_request(shadow *self, uint64_t key, bool repeat);

size_t shadow_memory_bytes(const shadow *self);

#endif
