#include "vfs/base/runtime.h"

#define RESTING_BYTES (UINT64_C(4) << 20) /* spares the next connection some page faults */

runtime_state runtime = {.size = DEFAULT_POOL_SIZE,
                         .is_default = 1,
                         .zero_copy = 1,
                         .read_ahead = READ_AHEAD_AUTO,
                         .advice = 1,
                         .leases = 1,
                         .keep_pages = 1};

void runtime_rest(void)
{
    bufpool_stop_workers(runtime.pool);
    bufpool_release_idle(runtime.pool, RESTING_BYTES);
}
