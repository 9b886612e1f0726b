#include "vfs/base/runtime.h"
#include "vfs/base/sqlite.h"

#define RESTING_BYTES (UINT64_C(4) << 20) /* spares the next connection some page faults */

/* Set by entry.c, for as long as that SQLite is loaded. */
const sqlite3_api_routines *sqlite3_api;

runtime_state runtime = {.size = DEFAULT_POOL_SIZE,
                         .is_default = 1,
                         .zero_copy = 1,
                         .read_ahead = READ_AHEAD_AUTO,
                         .advice = 1,
                         .leases = 1,
                         .keep_pages = 1,
                         .system_cache = 1,
                         .hold_spills = 1,
                         .write_queue = 1,
                         .policy_is_auto = 1};

void runtime_rest(void)
{
    bufpool_stop_workers(runtime.pool);
    bufpool_release_idle(runtime.pool, RESTING_BYTES);
}
