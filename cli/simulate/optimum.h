/* Belady's optimum: admit every page that misses, and evict the one whose next use is furthest. */
#ifndef CLI_SIMULATE_OPTIMUM_H
#define CLI_SIMULATE_OPTIMUM_H

#include "cli/simulate/requests.h"

typedef struct optimum optimum;

/* For each request, the position of the next for the same page, or 0 if there is none. Free it with
 * free(). */
uint32_t *optimum_next_uses(const requests *list);

optimum *optimum_create(const uint32_t *next_uses, size_t count, uint64_t pages);
void optimum_free(optimum *self);

/* Says whether the request at `position` hits. Positions come in order, from 0. */
bool optimum_request(optimum *self, size_t position);

#endif
