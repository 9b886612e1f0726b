/* Makes SQLite's heap limits count a cache's pinned pages, which the pool cannot evict and which
 * would be in SQLite's heap without it. While a hard limit is set, the same number of bytes is
 * allocated from that heap and left untouched. */
#ifndef VFS_HEAP_CHARGE_H
#define VFS_HEAP_CHARGE_H

#include <stdbool.h>
#include <stddef.h>

typedef struct heap_charge {
    size_t step, step_bytes; /* pages are charged this many at a time; the first step is free */
    size_t covered;          /* pages that may be pinned before the limits are looked at again */
    size_t block_count;
    void *blocks; /* each begins with a pointer to the next */
} heap_charge;

void heap_charge_init(heap_charge *charge, size_t page_size, size_t page_cost);

/* Covers one page more than `pinned`. False if the hard limit forbids that or, with `can_spill`,
 * the soft one. */
bool heap_charge_raise(heap_charge *charge, size_t pinned, bool can_spill);
void heap_charge_lower(heap_charge *charge, size_t pinned);

#endif
