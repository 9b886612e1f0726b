/* More calls for a cache file's owner, which only the VFS uses. */
#ifndef BUFPOOL_CACHE_H
#define BUFPOOL_CACHE_H

#include "bufpool/policy/policy.h"

/* Counts a hit on a page that the caller holds outside the pool. */
void cache_count_hit(bufpool_file *file);

/* As bufpool_file_count_read, for a page that would get no frame in a pool of any size. */
void cache_count_certain_miss(bufpool_file *file);

/* Tells the advisor that the file's owner would keep no more of its pages in a larger pool. */
void cache_set_passing(bufpool_file *file, bool is_passing);

/* What can be told of the pool without a look at each frame. */
typedef struct cache_summary {
    uint64_t evictions, discards; /* since the pool was created */
    uint64_t advised_requests;
    bool advice_is_settled;
    bufpool_advice advice[BUFPOOL_ADVICE_SIZES];
} cache_summary;

void cache_summarise(bufpool *pool, cache_summary *summary);

/* Whether a new page would have to take another's place, or nearly. */
bool cache_is_full(bufpool *pool);

/* The part of its budget that the pool uses now. */
uint64_t cache_size(bufpool *pool);

/* The pool's policy once more, for a caller that ranks `capacity` pinned pages by itself. */
bufpool_status cache_new_policy(bufpool *pool, size_t capacity, policy **out);

/* Drops unpinned pages, those that came first going first, until the file has at most `keep`. */
void cache_trim_to(bufpool_file *file, size_t keep);

#endif
