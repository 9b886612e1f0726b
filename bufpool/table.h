/* The page table: a chained hash table in partitions that grow and change independently.
 *
 * Changes need the pool lock; searches need none. A search that finds a frame is checked against
 * the frame's own version, and one that finds nothing against the partition's. */
#ifndef BUFPOOL_TABLE_H
#define BUFPOOL_TABLE_H

#include "bufpool/frame.h"

typedef struct table_buckets {
    struct table_buckets *outgrown; /* kept, because a search may still be in it */
    size_t mask;
    _Atomic(bufpool_frame *) heads[];
} table_buckets;

typedef struct table_partition {
    _Alignas(CACHE_LINE) _Atomic uint32_t version; /* odd while frames are being unlinked */
    _Atomic(table_buckets *) buckets;
    size_t count;
} table_partition;

typedef struct page_table {
    table_partition *partitions;
    size_t partition_mask;
} page_table;

bool table_init(page_table *table, size_t partitions, size_t expected_frames);
void table_destroy(page_table *table);
size_t table_memory_bytes(const page_table *table);

/* The frame's file and page must be set, and stay so until it is removed. */
void table_insert(page_table *table, bufpool_frame *frame);
void table_remove(page_table *table, bufpool_frame *frame);

/* Eight neighbouring pages share a cache line of buckets, which helps scans. */
static inline uint64_t table_hash(const bufpool_file *file, bufpool_page_id page)
{
    uint64_t hash = ((page >> 3) + ((uintptr_t)file << 20)) * UINT64_C(0x9e3779b97f4a7c15);
    hash = (hash ^ (hash >> 32)) * UINT64_C(0xd6e8feb86659fd93);
    return (hash >> 24) ^ (page & 7);
}

static inline table_partition *table_partition_of(const page_table *table, uint64_t hash)
{
    return &table->partitions[(hash >> 30) & table->partition_mask];
}

/* Returns the page's frame and its state at a moment when it held the page, or NULL. With NULL,
 * `*certain` is false if a change disturbed the search; it never is under the pool lock. */
static inline bufpool_frame *table_search(const page_table *table, const bufpool_file *file,
                                          bufpool_page_id page, uint64_t *state, bool *certain)
{
    uint64_t hash = table_hash(file, page);
    table_partition *partition = table_partition_of(table, hash);
    uint32_t version = atomic_load_explicit(&partition->version, memory_order_acquire);
    table_buckets *buckets = atomic_load_explicit(&partition->buckets, memory_order_acquire);
    _Atomic(bufpool_frame *) *link = &buckets->heads[hash & buckets->mask];
    for (;;) {
        bufpool_frame *frame = atomic_load_explicit(link, memory_order_acquire);
        if (frame) {
            *state = frame_state(frame);
            if (frame_page(frame) == page && frame_file(frame) == file && (*state & FRAME_RESIDENT))
                return frame;
            link = &frame->same_bucket;
        }
        *certain = version % 2 == 0 &&
                   atomic_load_explicit(&partition->version, memory_order_acquire) == version;
        if (!frame || !*certain)
            return NULL;
    }
}

#endif
