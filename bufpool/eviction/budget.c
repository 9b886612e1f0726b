#include "bufpool/eviction/budget.h"

#include "bufpool/base/process.h"
#include "bufpool/base/sandbox.h"

#define SHARE 4 /* the pool takes one part in this many */
#define LEAST_SIZE ((uint64_t)256 << 10)
#define REVIEW_BYTES ((int64_t)2 << 20)
#define POOLFULS_BEFORE_REGROWTH 4

static uint64_t smaller(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static uint64_t at_least_minimum(uint64_t size)
{
    return size > LEAST_SIZE ? size : LEAST_SIZE;
}

/* The address space that evicting could give back. */
static uint64_t reclaimable_bytes(const budget *self)
{
    return self->residents->memory.mapped_bytes -
           smaller(self->residents->memory.mapped_bytes, self->residents->unevictable_bytes);
}

static uint64_t usable(const budget *self)
{
    uint64_t room = process_room();
    uint64_t share =
        room == PROCESS_UNLIMITED ? room : room / SHARE + reclaimable_bytes(self) / SHARE;
    return smaller(self->bytes, at_least_minimum(smaller(share, self->ceiling)));
}

static void set_ceiling(budget *self, uint64_t size)
{
    self->ceiling = at_least_minimum(size);
    self->until_regrowth = (int64_t)self->ceiling * POOLFULS_BEFORE_REGROWTH;
}

static bool leaves_room(const budget *self, uint64_t size)
{
    return size * SHARE <= reclaimable_bytes(self) ||
           memory_could_map(size * SHARE - reclaimable_bytes(self));
}

uint64_t budget_set(budget *self, const residents *pages, uint64_t bytes)
{
    self->residents = pages;
    self->bytes = bytes;
    self->ceiling = BUFPOOL_MAX_SIZE;
    return usable(self);
}

uint64_t budget_review(budget *self)
{
    self->until_review = REVIEW_BYTES;
    if (self->ceiling < self->bytes) {
        self->until_regrowth -= REVIEW_BYTES;
        uint64_t doubled = self->ceiling * 2;
        if (self->until_regrowth <= 0)
            set_ceiling(self, leaves_room(self, doubled) ? doubled : self->ceiling);
    } else if (sandbox_is_on() && self->residents->memory.mapped_bytes < self->residents->size &&
               !leaves_room(self, self->residents->used_bytes + REVIEW_BYTES)) {
        /* The limits cannot be read here, so growth is tried out in advance. */
        set_ceiling(self, self->residents->used_bytes);
    }
    return usable(self);
}

uint64_t budget_note_refusal(budget *self)
{
    set_ceiling(self, smaller(self->residents->size, reclaimable_bytes(self) / SHARE));
    return usable(self);
}
