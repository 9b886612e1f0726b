/* More calls for a cache file's owner, which only the VFS uses. */
#ifndef BUFPOOL_CACHE_H
#define BUFPOOL_CACHE_H

#include "bufpool/policy/policy.h"

/* Counts a hit on a page that the caller holds outside the pool. */
void cache_count_hit(bufpool_file *file);

/* Whether a new page would have to take another's place, or nearly. */
bool cache_is_full(bufpool *pool);

/* The part of its budget that the pool uses now. */
uint64_t cache_size(bufpool *pool);

/* The pool's policy once more, for a caller that ranks `capacity` pinned pages by itself. */
bufpool_status cache_new_policy(bufpool *pool, size_t capacity, policy **out);

/* Drops unpinned pages, those that came first going first, until the file has at most `keep`. */
void cache_trim_to(bufpool_file *file, size_t keep);

#endif
