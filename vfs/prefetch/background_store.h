/* A database as a store that the scheduler's workers can read, straight from its descriptors. */
#ifndef VFS_PREFETCH_BACKGROUND_STORE_H
#define VFS_PREFETCH_BACKGROUND_STORE_H

#include "bufpool/base/clock.h"
#include "vfs/coherence/view.h"

typedef struct background_store {
    bufpool_store base;
    const pool_view *view;
    bool compared, agrees; /* with the parent, on the bytes of one page */
    /* What the workers found, for their handle to take and clear. */
    atomic_uint slow_reads, fast_reads;
} background_store;

/* A read that takes this long has gone to a device, and not just to the system's cache. */
#define SLOW_READ_NANOSECONDS 25000

/* False if the file can be read only through its parent VFS. */
bool background_store_init(background_store *store, const pool_view *view);

/* Ask before each batch of reads. */
bool background_store_is_usable(background_store *store);

#endif
