#include "cli/simulate/requests.h"

#include "bufpool/trace.h"
#include "cli/base/command.h"

#include <stdlib.h>

void requests_add(requests *self, uint64_t key, bool repeat)
{
    if (self->only_counts) {
        self->count++;
        return;
    }
    if (self->count == self->room) {
        self->room += self->room / 2 + TRACE_BLOCK_REQUESTS;
        self->keys = must_have(reallocarray(self->keys, self->room, sizeof *self->keys));
        self->repeats = must_have(reallocarray(self->repeats, self->room, sizeof *self->repeats));
    }
    self->keys[self->count] = key;
    self->repeats[self->count++] = repeat;
}

void requests_add_run(requests *self, uint64_t first_key, size_t count)
{
    if (self->only_counts)
        self->count += count;
    else
        for (size_t i = 0; i < count; i++)
            requests_add(self, first_key + i, false);
}

void requests_free(requests *self)
{
    free(self->keys);
    free(self->repeats);
}
