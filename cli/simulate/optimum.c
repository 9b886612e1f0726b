/* A cached page is known only by the position of its next use. So the cache is a set of positions:
 * a request hits if its own is in the set, and the victim is the largest. The set is a tree of
 * bitmaps, in which a bit says that a word of the level below is not empty. */
#include "cli/simulate/optimum.h"

#include "bufpool/policy/key_index.h"
#include "cli/base/command.h"

#include <stdlib.h>

#define LEVELS 6 /* 64^6 > 2^32 */

struct optimum {
    const uint32_t *next_uses;
    uint64_t spare; /* frames that are empty, or whose page is never used again */
    uint64_t *levels[LEVELS];
};

uint32_t *optimum_next_uses(const requests *list)
{
    uint32_t *next_uses = must_have(calloc(list->count, sizeof *next_uses));
    uint32_t *latest = NULL;
    key_index pages = {0};
    for (size_t position = 0; position < list->count; position++) {
        if (pages.count == pages.room) {
            size_t room = pages.room + (size_t)pages.room / 2 + 1024;
            latest = must_have(key_index_reserve(&pages, room)
                                   ? reallocarray(latest, room, sizeof *latest)
                                   : NULL);
        }
        uint32_t page = key_index_find(&pages, list->keys[position]);
        if (page == KEY_ABSENT)
            page = key_index_add(&pages, list->keys[position]);
        else
            next_uses[latest[page]] = (uint32_t)position;
        latest[page] = (uint32_t)position;
    }
    free(latest);
    key_index_free(&pages);
    return next_uses;
}

optimum *optimum_create(const uint32_t *next_uses, size_t count, uint64_t pages)
{
    optimum *self = must_have(malloc(sizeof *self));
    self->next_uses = next_uses;
    self->spare = pages;
    for (size_t level = 0; level < LEVELS; level++) {
        count = count / 64 + 1;
        self->levels[level] = must_have(calloc(count, sizeof(uint64_t)));
    }
    return self;
}

void optimum_free(optimum *self)
{
    for (size_t level = 0; self && level < LEVELS; level++)
        free(self->levels[level]);
    free(self);
}

static uint64_t bit_of(size_t position)
{
    return UINT64_C(1) << position % 64;
}

static void add(optimum *self, size_t position)
{
    for (size_t level = 0; level < LEVELS; level++, position /= 64)
        self->levels[level][position / 64] |= bit_of(position);
}

static void take(optimum *self, size_t position)
{
    for (size_t level = 0; level < LEVELS; level++, position /= 64)
        if ((self->levels[level][position / 64] &= ~bit_of(position)))
            return;
}

static size_t largest(const optimum *self)
{
    size_t position = 0;
    for (size_t level = LEVELS; level-- > 0;)
        position = position * 64 + 63 - (size_t)__builtin_clzll(self->levels[level][position]);
    return position;
}

bool optimum_request(optimum *self, size_t position)
{
    bool hit = self->levels[0][position / 64] & bit_of(position);
    if (hit)
        take(self, position);
    else if (self->spare)
        self->spare--;
    else
        take(self, largest(self));

    if (self->next_uses[position])
        add(self, self->next_uses[position]);
    else
        self->spare++;
    return hit;
}
