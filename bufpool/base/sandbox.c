#include "bufpool/base/sandbox.h"

#include "bufpool/bufpool.h"

#include <stdatomic.h>

static atomic_bool sandboxed;

void bufpool_sandbox_set(bool on)
{
    atomic_store(&sandboxed, on);
}

bool sandbox_is_on(void)
{
    return atomic_load_explicit(&sandboxed, memory_order_relaxed);
}
