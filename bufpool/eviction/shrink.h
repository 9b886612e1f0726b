/* Giving memory back to the system. Called with the pool lock, which other threads get meanwhile.
 */
#ifndef BUFPOOL_EVICTION_SHRINK_H
#define BUFPOOL_EVICTION_SHRINK_H

#include "bufpool/eviction/core.h"

/* Gives back the idle page memory beyond the pool's size, and the metadata of frames that it no
 * longer needs. Evicts nothing, and is cheap when there is little. */
void shrink_to_fit(bufpool *pool);

/* Gives back the idle page memory beyond `keep_bytes`, whatever the size. */
void shrink_idle_memory(bufpool *pool, uint64_t keep_bytes);

/* Where the pool has mapped much more than its size, evicts pages to empty whole mappings. Without
 * `may_unlock` it leaves dirty pages, and keeps the lock. */
void shrink_address_space(bufpool *pool, bool may_unlock);

#endif
