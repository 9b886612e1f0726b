/* What a prefetcher is made from. Its other calls are in bufpool.h. */
#ifndef BUFPOOL_IO_PREFETCH_H
#define BUFPOOL_IO_PREFETCH_H

#include "bufpool/eviction/admission.h"

typedef struct prefetch_setup {
    admission *admission;
    bufpool_scheduler *scheduler;
    const unsigned *forks; /* counts the forks that led to this process; guarded by the pool lock */
    frame_group *group;
    bufpool_store *store;
} prefetch_setup;

bufpool_status prefetch_create(prefetch_setup setup, bufpool_prefetcher **out);

#endif
