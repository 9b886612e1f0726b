#include "bufpool/frames/table.h"

#include <stdlib.h>
#include <string.h>

#define FEWEST_BUCKETS 8
#define MOST_INITIAL_BUCKETS ((size_t)1 << 21)

static table_buckets *buckets_create(size_t count)
{
    table_buckets *buckets = calloc(1, sizeof *buckets + count * sizeof buckets->heads[0]);
    if (buckets) {
        buckets->count = count;
        buckets->shift = 32 - (unsigned)__builtin_ctzl(count);
    }
    return buckets;
}

bool table_init(page_table *table, size_t partitions, size_t expected_frames)
{
    table->partitions = aligned_alloc(CACHE_LINE, partitions * sizeof *table->partitions);
    if (!table->partitions)
        return false;
    memset(table->partitions, 0, partitions * sizeof *table->partitions);
    table->partition_count = partitions;

    size_t count = FEWEST_BUCKETS;
    while (count * partitions < expected_frames && count * partitions < MOST_INITIAL_BUCKETS)
        count *= 2;
    for (size_t i = 0; i < partitions; i++) {
        table->partitions[i].buckets = buckets_create(count);
        if (!table->partitions[i].buckets)
            return false;
    }
    return true;
}

void table_destroy(page_table *table)
{
    for (size_t i = 0; table->partitions && i < table->partition_count; i++) {
        for (table_buckets *buckets = table->partitions[i].buckets, *older; buckets;
             buckets = older) {
            older = buckets->outgrown;
            free(buckets);
        }
    }
    free(table->partitions);
}

size_t table_memory_bytes(const page_table *table)
{
    size_t bytes = table->partition_count * sizeof *table->partitions;
    for (size_t i = 0; i < table->partition_count; i++)
        for (const table_buckets *at = table->partitions[i].buckets; at; at = at->outgrown)
            bytes += sizeof *at + at->count * sizeof at->heads[0];
    return bytes;
}

/* Links are stored with release order, so a search that sees one sees the version before it. */
static void step_version(table_partition *partition)
{
    uint32_t version = atomic_load_explicit(&partition->version, memory_order_relaxed);
    atomic_store_explicit(&partition->version, version + 1, memory_order_release);
}

static void link_frame(table_buckets *buckets, bufpool_frame *frame, table_place place)
{
    _Atomic(bufpool_frame *) *head = table_head(buckets, place);
    atomic_store_explicit(&frame->same_bucket, *head, memory_order_release);
    atomic_store_explicit(head, frame, memory_order_release);
}

/* Without memory the chains just get longer. */
__attribute__((noinline)) static void grow(page_table *table, table_partition *partition)
{
    table_buckets *old = partition->buckets;
    table_buckets *grown = buckets_create(old->count * 2);
    if (!grown)
        return;
    grown->outgrown = old;
    step_version(partition);
    for (size_t i = 0; i < old->count; i++) {
        for (bufpool_frame *frame = old->heads[i], *next; frame; frame = next) {
            next = frame->same_bucket;
            link_frame(grown, frame, table_place_of(table, frame->seed, frame_page(frame)));
        }
    }
    atomic_store_explicit(&partition->buckets, grown, memory_order_release);
    step_version(partition);
}

void table_insert(page_table *table, table_place place, bufpool_frame *frame, uint64_t seed)
{
    frame->seed = (uint16_t)seed;
    table_partition *partition = place.partition;
    if (++partition->count > partition->buckets->count)
        grow(table, partition);
    link_frame(partition->buckets, frame, place);
}

void table_remove(table_place place, bufpool_frame *frame)
{
    table_partition *partition = place.partition;
    _Atomic(bufpool_frame *) *link = table_head(partition->buckets, place);
    while (*link != frame)
        link = &(*link)->same_bucket;
    step_version(partition);
    atomic_store_explicit(link, frame->same_bucket, memory_order_release);
    step_version(partition);
    partition->count--;
}
