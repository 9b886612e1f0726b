/* A binary min-heap of slots. */
#ifndef BUFPOOL_POLICY_HEAP_H
#define BUFPOOL_POLICY_HEAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Packed, since padding would be a quarter of it. */
typedef struct __attribute__((packed, aligned(4))) heap_entry {
    uint64_t rank;
    uint32_t slot;
} heap_entry;

/* All zeros is an empty heap. entries[0] has the lowest rank. */
typedef struct heap {
    heap_entry *entries;
    uint32_t *positions; /* of each slot in `entries`, if the heap is indexed */
    size_t count, room;
} heap;

/* Makes room for `count` entries, no fewer than it has. An indexed heap holds only slots below that
 * count. */
bool heap_reserve(heap *self, size_t count, bool indexed);
void heap_free(heap *self);

void heap_push(heap *self, uint32_t slot, uint64_t rank);
void heap_remove(heap *self, size_t position);
void heap_rerank(heap *self, size_t position, uint64_t rank);

/* For an indexed heap. */
void heap_renumber(heap *self, uint32_t former, uint32_t slot);

size_t heap_memory_bytes(const heap *self);

#endif
