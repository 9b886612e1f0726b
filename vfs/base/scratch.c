#include "vfs/base/scratch.h"

#include <stdatomic.h>
#include <stdlib.h>

/* A commit with a rollback journal uses two at once. */
#define KEPT 2

static void *_Atomic idle[KEPT];

void *scratch_take(void)
{
    for (size_t i = 0; i < KEPT; i++) {
        void *buffer = atomic_exchange(&idle[i], NULL);
        if (buffer)
            return buffer;
    }
    return malloc(SCRATCH_SIZE);
}

void scratch_give(void *buffer)
{
    for (size_t i = 0; buffer && i < KEPT; i++)
        buffer = atomic_exchange(&idle[i], buffer);
    free(buffer);
}

void scratch_free_idle(void)
{
    for (size_t i = 0; i < KEPT; i++)
        free(atomic_exchange(&idle[i], NULL));
}
