#include "bufpool/policy/ghosts.h"

#include "bufpool/policy/key_index.h"

#include <stdlib.h>
#include <string.h>

#define WAYS 8
#define FEW_BUCKETS 1024
#define WAS_HOT 8
#define DETAILS (WAS_HOT | GHOST_MOST_USES)

/* Newest first. A label is 28 bits of the key's hash above the details, or 0 if the way is empty.
 */
typedef struct ghost_bucket {
    struct {
        uint32_t label, last_use;
    } ways[WAYS];
} ghost_bucket;

void ghosts_fit(ghosts *self, size_t count)
{
    size_t wanted = count / WAYS + 1;
    if (3 * wanted <= 4 * self->bucket_count && 3 * self->bucket_count <= 4 * wanted)
        return;
    /* A large table comes from calloc untouched, so its zeros are paid for a page at a time. */
    void *memory = calloc(wanted + 1, sizeof(ghost_bucket));
    if (!memory)
        return;
    ghosts_free(self);
    size_t padding = -(uintptr_t)memory % sizeof(ghost_bucket);
    *self = (ghosts){memory, (ghost_bucket *)((char *)memory + padding), wanted};
}

void ghosts_limit(ghosts *self, size_t count)
{
    if (self->bucket_count > 2 * count / WAYS + FEW_BUCKETS)
        ghosts_free(self);
}

void ghosts_free(ghosts *self)
{
    free(self->memory);
    *self = (ghosts){0};
}

static ghost_bucket *bucket_of(const ghosts *self, uint64_t hash)
{
    return &self->buckets[(hash >> 32) * self->bucket_count >> 32];
}

void ghosts_add(ghosts *self, uint64_t key, ghost page)
{
    if (!self->buckets)
        return;
    uint64_t hash = key_hash(key);
    ghost_bucket *bucket = bucket_of(self, hash);
    ghost_bucket before = *bucket;
    memcpy(bucket->ways + 1, before.ways, (WAYS - 1) * sizeof before.ways[0]);
    bucket->ways[0].label = ((uint32_t)hash & ~DETAILS) | (page.was_hot ? WAS_HOT : 0) | page.uses;
    bucket->ways[0].last_use = page.last_use;
}

bool ghosts_take(ghosts *self, uint64_t key, ghost *page)
{
    if (!self->buckets)
        return false;
    uint64_t hash = key_hash(key);
    ghost_bucket *bucket = bucket_of(self, hash);
#pragma GCC unroll 8 /* most searches fail, and so visit every way */
    for (size_t way = 0; way < WAYS; way++) {
        uint32_t label = bucket->ways[way].label;
        if ((label ^ (uint32_t)hash) > DETAILS || !label)
            continue;
        *page = (ghost){bucket->ways[way].last_use, label & GHOST_MOST_USES, label & WAS_HOT};
        for (; way + 1 < WAYS; way++)
            bucket->ways[way] = bucket->ways[way + 1];
        bucket->ways[WAYS - 1].label = 0;
        return true;
    }
    return false;
}

void ghosts_prefetch(const ghosts *self, uint64_t key)
{
    if (self->buckets)
        __builtin_prefetch(bucket_of(self, key_hash(key)));
}

size_t ghosts_memory_bytes(const ghosts *self)
{
    return self->bucket_count * sizeof *self->buckets;
}
