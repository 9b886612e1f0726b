/* The process's one pool, and the values of its settings. Written in vfs/process/, and read
 * anywhere without a lock. */
#ifndef VFS_BASE_RUNTIME_H
#define VFS_BASE_RUNTIME_H

#include "bufpool/base/forks.h"
#include "bufpool/bufpool.h"

#include <stdatomic.h>

#define DEFAULT_POOL_SIZE (UINT64_C(64) << 20)

typedef enum read_ahead_mode { READ_AHEAD_OFF, READ_AHEAD_AUTO, READ_AHEAD_ALWAYS } read_ahead_mode;

typedef struct runtime_state {
    /* By lifetime.c, under the settings' lock. */
    bufpool *pool;
    atomic_bool started;
    /* By pool_size.c. */
    _Atomic uint64_t size;
    /* By recording.c, before any connection opens. */
    bool recording;
    /* By settings.c. */
    atomic_int is_default, zero_copy, read_ahead, advice, warm_start, sandbox, tracing, leases,
        keep_pages, system_cache, policy_is_auto, hold_spills, write_queue;
    atomic_int remote, checkpoints_in_background, publish;
} runtime_state;

extern runtime_state runtime;

/* With no database open: ends the workers, and gives most of the idle memory back. */
void runtime_rest(void);

#endif
