/* Remembers evicted pages approximately, in 8 bytes each and one cache line a search. Unlike a
 * history, it may forget a page early, and about one unknown page in 30 million is taken for
 * another. */
#ifndef BUFPOOL_POLICY_GHOSTS_H
#define BUFPOOL_POLICY_GHOSTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define GHOST_MOST_USES 7

typedef struct ghost {
    uint32_t last_use;
    uint8_t uses; /* at least 1 */
    bool was_hot;
} ghost;

/* All zeros is a table that remembers nothing. */
typedef struct ghosts {
    void *memory;
    struct ghost_bucket *buckets; /* within it, aligned */
    size_t bucket_count;
} ghosts;

/* Makes room for about `count` pages. Does nothing if there is nearly that already, or no memory;
 * otherwise forgets everything. */
void ghosts_fit(ghosts *self, size_t count);

/* Forgets everything, and frees the memory, if it is large and has room for twice `count` pages. */
void ghosts_limit(ghosts *self, size_t count);
void ghosts_free(ghosts *self);

void ghosts_add(ghosts *self, uint64_t key, ghost page);

/* Forgets a page, and says whether it was remembered. */
bool ghosts_take(ghosts *self, uint64_t key, ghost *page);

void ghosts_prefetch(const ghosts *self, uint64_t key);

size_t ghosts_memory_bytes(const ghosts *self);

#endif
