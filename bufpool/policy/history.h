/* Remembers the most recently evicted pages, each with a few words of its policy's.
 *
 * A page that is coming back must not be pushed out by the eviction that makes room for it. So
 * adding may exceed the limit by one, and taking, which every admission does, restores it.
 */
#ifndef BUFPOOL_POLICY_HISTORY_H
#define BUFPOOL_POLICY_HISTORY_H

#include "bufpool/policy/key_index.h"

/* Start from all zeros, and set `words`. */
typedef struct history {
    size_t words; /* kept for each page */
    key_index index;
    struct history_link {
        uint32_t older, newer; /* a ring */
    } * links;
    uint64_t *values;
    uint32_t oldest;
} history;

void history_free(history *self);

/* For a limit that may have fallen. A large history that has room for more than twice as many pages
 * is forgotten, and freed. Otherwise the calls below forget the excess, a little at a time. */
void history_lower_limit(history *self, size_t limit);

/* Without memory to grow, forgets the oldest page early. */
void history_add(history *self, uint64_t key, const uint64_t *values, size_t limit);

/* Forgets a page, and says whether it was remembered. If so, copies out its words. */
bool history_take(history *self, uint64_t key, uint64_t *values, size_t limit);

size_t history_memory_bytes(const history *self);

#endif
