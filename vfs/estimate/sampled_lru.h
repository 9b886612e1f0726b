/* Counts the misses of an LRU cache of any capacity, in a few kilobytes.
 *
 * It starts exact. When it runs out of entries, or has been busy for a while, it goes on with half
 * of the pages in half of the room, and each miss counts twice (SHARDS, by Waldspurger and others).
 * Every emptying picks another sample, so a B-tree's root is in its fair share of them. */
#ifndef VFS_ESTIMATE_SAMPLED_LRU_H
#define VFS_ESTIMATE_SAMPLED_LRU_H

#include <stdbool.h>
#include <stdint.h>

#define LRU_FIRST_ENTRIES 32
#define LRU_MOST_ENTRIES 512
#define LRU_BUCKET_BITS 8

typedef struct lru_entry {
    uint32_t page;
    uint16_t newer, older, same_bucket;
    bool is_marked, was_marked; /* by its last use, and by any */
} lru_entry;

typedef struct sampled_lru {
    uint32_t salt, limit;        /* the sample is the pages that hash to at most `limit` */
    unsigned shift, least_shift; /* that is one in 2^shift; the least holds after an emptying */
    uint32_t capacity, room;     /* in pages, and in entries */
    uint32_t count, allocated, uses;
    lru_entry *entries; /* one more than `allocated`: the first joins the ends of the list */
    uint16_t buckets[1 << LRU_BUCKET_BITS];
    lru_entry first_entries[1 + LRU_FIRST_ENTRIES]; /* until it needs more */
} sampled_lru;

/* It starts with no capacity, so resize it. */
void sampled_lru_init(sampled_lru *self);
void sampled_lru_free(sampled_lru *self);

void sampled_lru_empty(sampled_lru *self);
void sampled_lru_resize(sampled_lru *self, uint32_t capacity);

/* The golden ratio takes an even share of any run of page numbers. */
static inline bool sampled_lru_follows(const sampled_lru *self, uint32_t page)
{
    return page * UINT32_C(0x9e3779b9) + self->salt <= self->limit;
}

/* About how many pages the cache holds. */
static inline uint64_t sampled_lru_held(const sampled_lru *self)
{
    return (uint64_t)self->count << self->shift;
}

/* About how many of those have had a use with `mark`. It looks at every entry. */
uint64_t sampled_lru_count_marked(const sampled_lru *self);

/* For a page that it follows. Returns how many misses this use stands for. A use with `mark` also
 * misses if the page's last use had one. */
uint32_t sampled_lru_use(sampled_lru *self, uint32_t page, bool mark);

/* If it holds the page, that is the next to be evicted. */
void sampled_lru_make_oldest(sampled_lru *self, uint32_t page);

#endif
