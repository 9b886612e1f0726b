#include "cli/simulate/replay.h"

#include "cli/base/command.h"

#include <stdlib.h>
#include <string.h>

void replay_start(replay *self, const char *policy, uint64_t pages, const uint32_t *next_uses,
                  size_t count)
{
    *self = (replay){0};
    if (strcmp(policy, REPLAY_OPTIMUM) == 0)
        self->best = optimum_create(next_uses, count, pages);
    else if (shadow_init(&self->cache, policy, pages) != BUFPOOL_OK)
        exit(command_fail("%s", bufpool_error_message()));
}

uint64_t replay_play(replay *self, const requests *list, size_t first, size_t end)
{
    uint64_t misses = 0;
    for (size_t i = first; i < end; i++) {
        misses += self->best ? !optimum_request(self->best, i)
                             : !shadow_request(&self->cache, list->keys[i], list->repeats[i]);
    }
    if (self->cache.starved)
        exit(command_fail("out of memory"));
    self->misses += misses;
    return misses;
}

void replay_finish(replay *self)
{
    optimum_free(self->best);
    shadow_free(&self->cache);
    *self = (replay){.misses = self->misses};
}
