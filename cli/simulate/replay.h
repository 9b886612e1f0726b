/* One cache, of one policy and size, that a trace is played through. */
#ifndef CLI_SIMULATE_REPLAY_H
#define CLI_SIMULATE_REPLAY_H

#include "bufpool/eviction/shadow.h"
#include "cli/simulate/optimum.h"

/* Beside the pool's policies. */
#define REPLAY_OPTIMUM "opt"

typedef struct replay {
    shadow cache;
    optimum *best;
    uint64_t misses;
} replay;

/* The policy must be valid. The optimum needs the whole trace's `next_uses` and their `count`. */
void replay_start(replay *self, const char *policy, uint64_t pages, const uint32_t *next_uses,
                  size_t count);

/* Plays the requests from `first` up to `end`, and returns how many of them missed. */
uint64_t replay_play(replay *self, const requests *list, size_t first, size_t end);

/* Frees all but the count of misses. */
void replay_finish(replay *self);

#endif
