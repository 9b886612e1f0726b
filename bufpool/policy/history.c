#include "bufpool/policy/history.h"

#include "bufpool/policy/array.h"

/* Forgetting this many pages is quick. A larger excess goes a few pages at each call. */
#define SMALL_EXCESS 4096
#define FEW_PAGES 16

void history_free(history *self)
{
    key_index_free(&self->index);
    free(self->links);
    free(self->values);
}

void history_lower_limit(history *self, size_t limit)
{
    if (self->index.room <= 2 * limit + SMALL_EXCESS)
        return;
    history_free(self);
    *self = (history){.words = self->words};
}

static void forget(history *self, uint32_t number)
{
    struct history_link link = self->links[number];
    self->links[link.older].newer = link.newer;
    self->links[link.newer].older = link.older;
    if (self->oldest == number)
        self->oldest = link.newer;
    key_index_remove(&self->index, number);
}

static void trim(history *self, size_t limit)
{
    if (self->index.count > limit + SMALL_EXCESS)
        limit = self->index.count - FEW_PAGES;
    while (self->index.count > limit)
        forget(self, self->oldest);
}

static bool grow(history *self, size_t limit)
{
    size_t room = array_grown_count(self->index.room, 0);
    /* Each step rehashes, so take large ones while far from the limit. */
    if (2 * room <= limit)
        room *= 2;
    return array_resize(&self->links, room, sizeof *self->links) &&
           (!self->words || array_resize(&self->values, room, self->words * sizeof(uint64_t))) &&
           key_index_reserve(&self->index, room);
}

void history_add(history *self, uint64_t key, const uint64_t *values, size_t limit)
{
    if (!limit)
        return;
    trim(self, limit);
    if (self->index.count == self->index.room && !grow(self, limit)) {
        if (!self->index.count)
            return;
        forget(self, self->oldest);
    }

    uint32_t number = key_index_add(&self->index, key);
    if (self->index.count == 1) {
        self->oldest = number;
        self->links[number].older = number;
    }
    uint32_t newest = self->links[self->oldest].older;
    self->links[number] = (struct history_link){.older = newest, .newer = self->oldest};
    self->links[newest].newer = number;
    self->links[self->oldest].older = number;
    if (self->words)
        memcpy(&self->values[number * self->words], values, self->words * sizeof *values);
}

bool history_take(history *self, uint64_t key, uint64_t *values, size_t limit)
{
    uint32_t number = key_index_find(&self->index, key);
    if (number != KEY_ABSENT) {
        if (self->words)
            memcpy(values, &self->values[number * self->words], self->words * sizeof *values);
        forget(self, number);
    }
    trim(self, limit);
    return number != KEY_ABSENT;
}

size_t history_memory_bytes(const history *self)
{
    return key_index_memory_bytes(&self->index) +
           self->index.room * (sizeof *self->links + self->words * sizeof *self->values);
}
