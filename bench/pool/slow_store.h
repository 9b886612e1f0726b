/* The contention benchmark's disk: PAGES pages in memory, with a disk's latency if asked for. */
#ifndef BENCH_POOL_SLOW_STORE_H
#define BENCH_POOL_SLOW_STORE_H

#include "bench/pool/bench.h"

#define RECENT_CALLS 16

typedef struct slow_store {
    bufpool_store base;
    bool has_latency, one_at_a_time;
    pthread_mutex_t turn;
    _Atomic size_t calls;
    _Atomic bufpool_page_id recent[RECENT_CALLS];
    uint64_t pages[PAGES][PAGE_SIZE / sizeof(uint64_t)];
} slow_store;

/* Free it with free(). */
slow_store *slow_store_create(bool has_latency, bool one_at_a_time);

#endif
