#include "bufpool/policy/key_index.h"

#include "bufpool/policy/array.h"

static void chain(key_index *self, uint32_t number)
{
    uint32_t *bucket = key_index_bucket(self, self->keys[number]);
    self->chains[number] = *bucket;
    *bucket = number;
}

bool key_index_reserve(key_index *self, size_t room)
{
    if (room <= self->room)
        return true;
    uint32_t *buckets = NULL;
    if (room >= KEY_ABSENT || !array_resize(&self->keys, room, sizeof *self->keys) ||
        !array_resize(&self->chains, room, sizeof *self->chains) ||
        !array_resize(&buckets, room, sizeof *buckets))
        return false;
    memset(buckets, 0xff, room * sizeof *buckets);

    uint32_t *old_buckets = self->buckets;
    uint32_t old_room = self->room;
    self->buckets = buckets;
    self->room = (uint32_t)room;
    for (uint32_t bucket = 0; bucket < old_room; bucket++) {
        for (uint32_t number = old_buckets[bucket], next; number != KEY_ABSENT; number = next) {
            next = self->chains[number];
            chain(self, number);
        }
    }
    free(old_buckets);

    /* The free list always ends in the first number that there is no room for. */
    for (uint32_t number = old_room; number < room; number++)
        self->chains[number] = number + 1;
    return true;
}

void key_index_free(key_index *self)
{
    free(self->keys);
    free(self->chains);
    free(self->buckets);
    *self = (key_index){0};
}

uint32_t key_index_add(key_index *self, uint64_t key)
{
    uint32_t number = self->first_free;
    self->first_free = self->chains[number];
    self->keys[number] = key;
    self->count++;
    chain(self, number);
    return number;
}

void key_index_remove(key_index *self, uint32_t number)
{
    uint32_t *link = key_index_bucket(self, self->keys[number]);
    while (*link != number)
        link = &self->chains[*link];
    *link = self->chains[number];
    self->chains[number] = self->first_free;
    self->first_free = number;
    self->count--;
}

size_t key_index_memory_bytes(const key_index *self)
{
    return self->room * (sizeof *self->keys + sizeof *self->chains + sizeof *self->buckets);
}
