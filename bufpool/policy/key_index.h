/* A hash table that gives each key a small, dense number, and uses freed numbers again. */
#ifndef BUFPOOL_POLICY_KEY_INDEX_H
#define BUFPOOL_POLICY_KEY_INDEX_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KEY_ABSENT UINT32_MAX

/* All zeros is an empty index with no room. */
typedef struct key_index {
    uint64_t *keys;    /* by number */
    uint32_t *chains;  /* by number: the next in its bucket, or in the free list */
    uint32_t *buckets; /* `room` of them */
    uint32_t count, room, first_free;
} key_index;

/* Every bit of the result depends on every bit of the key. */
static inline uint64_t key_hash(uint64_t key)
{
    key = (key ^ (key >> 32)) * UINT64_C(0xd6e8feb86659fd93);
    key = (key ^ (key >> 32)) * UINT64_C(0xd6e8feb86659fd93);
    return key ^ (key >> 32);
}

/* Grows to hold `room` keys, whose numbers will be below that. */
bool key_index_reserve(key_index *self, size_t room);
void key_index_free(key_index *self);

static inline uint32_t *key_index_bucket(const key_index *self, uint64_t key)
{
    return &self->buckets[(key_hash(key) >> 32) * self->room >> 32];
}

static inline uint32_t key_index_find(const key_index *self, uint64_t key)
{
    uint32_t number = self->count ? *key_index_bucket(self, key) : KEY_ABSENT;
    while (number != KEY_ABSENT && self->keys[number] != key)
        number = self->chains[number];
    return number;
}

/* Needs room. Returns the key's number. */
uint32_t key_index_add(key_index *self, uint64_t key);
void key_index_remove(key_index *self, uint32_t number);

size_t key_index_memory_bytes(const key_index *self);

#endif
