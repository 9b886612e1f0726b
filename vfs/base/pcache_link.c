#include "vfs/base/pcache_link.h"

#include <stdatomic.h>

static atomic_bool active;
_Thread_local noted_buffer pcache_last_io;

void pcache_set_active(bool is_active)
{
    active = is_active;
}

bool pcache_is_active(void)
{
    return atomic_load_explicit(&active, memory_order_relaxed);
}

void pcache_note_buffer(const void *buffer, uint64_t trace_identity)
{
    if (!pcache_is_active())
        return;
    pcache_last_io.buffer = buffer;
    pcache_last_io.trace_identity = trace_identity;
}
