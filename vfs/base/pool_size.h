/* The pool's size. One that the user gave rules. Otherwise it is the default, or a little more than
 * the program's large caches have used if that is more. So a program's own tuning is never made
 * worse, and a cache_size that is never filled costs nothing (rule P6). Both the default and the
 * growth stay within a share of the memory that the process may use. */
#ifndef VFS_BASE_POOL_SIZE_H
#define VFS_BASE_POOL_SIZE_H

#include "bufpool/bufpool.h"

#define SMALLEST_POOL_SIZE (UINT64_C(128) << 10)

/* A cache of up to this size, as SQLite's default one is, never makes the pool grow. */
#define LARGEST_USUAL_CACHE (UINT64_C(2) << 20)

/* The default for a process that may use this much memory. */
uint64_t pool_size_default(uint64_t memory_bytes);

/* Before the pool is first used. Unless a size was given, looks at the memory limit and sets
 * runtime.size, which the caller then applies. */
void pool_size_fit_memory(void);

bufpool_status pool_size_give(uint64_t bytes);
bool pool_size_is_given(void);

/* One cache's part in the size. It starts as all zeros, and is used by one thread at a time. The
 * functions below may resize the pool, so they are called without the pool's lock. */
typedef struct pool_request {
    uint64_t requested_bytes; /* the most that it has used, in whole steps */
    uint64_t most_bytes;
    size_t frame_cost;
} pool_request;

/* The cache may hold this many pages. A lower limit takes back what was requested beyond it. */
void pool_request_set_limit(pool_request *self, uint64_t pages, size_t page_size,
                            size_t extra_size);

/* Whether pool_request_note_use could raise the request. */
static inline bool pool_request_has_room(const pool_request *self)
{
    return self->requested_bytes < self->most_bytes;
}

/* The cache holds this many pages now. Holding fewer than before takes nothing back. */
void pool_request_note_use(pool_request *self, uint64_t pages);

/* The cache is closed, or has been told to free its memory. */
void pool_request_withdraw(pool_request *self);

#endif
