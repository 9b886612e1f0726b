/* The page table: a chained hash table in partitions that grow and change independently.
 *
 * Changes need the pool lock; searches need none. A search that finds a frame is checked against
 * the frame's own version, and one that finds nothing against the partition's. */
#ifndef BUFPOOL_FRAMES_TABLE_H
#define BUFPOOL_FRAMES_TABLE_H

#include "bufpool/frames/frame.h"

typedef struct table_buckets {
    struct table_buckets *outgrown; /* kept, because a search may still be in it */
    size_t count;
    unsigned shift; /* leaves as many of a hash's 32 bits as there are in a bucket's number */
    _Atomic(bufpool_frame *) heads[];
} table_buckets;

typedef struct table_partition {
    _Alignas(CACHE_LINE) _Atomic uint32_t version; /* odd while frames are being unlinked */
    _Atomic(table_buckets *) buckets;
    size_t count;
} table_partition;

typedef struct page_table {
    table_partition *partitions;
    size_t partition_count;
} page_table;

bool table_init(page_table *table, size_t partitions, size_t expected_frames);
void table_destroy(page_table *table);
size_t table_memory_bytes(const page_table *table);

/* Where a page belongs. */
typedef struct table_place {
    table_partition *partition;
    uint32_t hash, in_group;
} table_place;

/* Fibonacci hashing spreads a run of pages more evenly than chance would. Eight neighbours share a
 * cache line of buckets, which helps scans. `seed` tells files apart. */
static inline table_place table_place_of(const page_table *table, uint64_t seed,
                                         bufpool_page_id page)
{
    uint64_t hash = (((page >> 3) + (uint16_t)seed * UINT64_C(0xd6e8feb86659fd93)) *
                         UINT64_C(0x9e3779b97f4a7c15) >>
                     32);
    hash *= table->partition_count;
    return (table_place){&table->partitions[hash >> 32], (uint32_t)hash, page & 7};
}

static inline _Atomic(bufpool_frame *) *table_head(table_buckets *buckets, table_place place)
{
    return &buckets->heads[(place.hash >> buckets->shift) ^ place.in_group];
}

/* The frame's file and page must be set, and stay so until it is removed. */
void table_insert(page_table *table, table_place place, bufpool_frame *frame, uint64_t seed);
void table_remove(table_place place, bufpool_frame *frame);

/* Returns the page's frame and its state at a moment when it held the page, or NULL. With NULL,
 * `*certain` is false if a change disturbed the search; it never is under the pool lock. A search
 * that a moving frame leads into another chain still ends, as the links never form a cycle. */
static inline bufpool_frame *table_search(table_place place, const frame_group *group,
                                          bufpool_page_id page, uint64_t *state, bool *certain)
{
    table_partition *partition = place.partition;
    uint32_t version = atomic_load_explicit(&partition->version, memory_order_acquire);
    table_buckets *buckets = atomic_load_explicit(&partition->buckets, memory_order_acquire);
    bufpool_frame *frame = atomic_load_explicit(table_head(buckets, place), memory_order_acquire);
    for (; frame; frame = atomic_load_explicit(&frame->same_bucket, memory_order_acquire)) {
        *state = frame_state(frame);
        if (frame_page(frame) == page && frame_group_of(frame) == group &&
            (*state & FRAME_RESIDENT))
            return frame;
    }
    *certain = version % 2 == 0 &&
               atomic_load_explicit(&partition->version, memory_order_acquire) == version;
    return NULL;
}

#endif
