#include "bufpool/policy/heap.h"

#include "bufpool/policy/array.h"

bool heap_reserve(heap *self, size_t count, bool indexed)
{
    if (!count)
        return true;
    if (!array_resize(&self->entries, count, sizeof *self->entries) ||
        (indexed && !array_resize(&self->positions, count, sizeof *self->positions)))
        return false;
    self->room = count;
    return true;
}

void heap_free(heap *self)
{
    free(self->entries);
    free(self->positions);
    *self = (heap){0};
}

static void put(heap *self, size_t position, heap_entry entry)
{
    self->entries[position] = entry;
    if (self->positions)
        self->positions[entry.slot] = (uint32_t)position;
}

/* Fills the hole at `position` with `entry`, moving it up or down to where it belongs. */
static void settle(heap *self, size_t position, heap_entry entry)
{
    const heap_entry *entries = self->entries;
    while (position > 0 && entry.rank < entries[(position - 1) / 2].rank) {
        put(self, position, entries[(position - 1) / 2]);
        position = (position - 1) / 2;
    }
    for (size_t child; (child = 2 * position + 1) < self->count; position = child) {
        child += child + 1 < self->count && entries[child + 1].rank < entries[child].rank;
        if (entry.rank <= entries[child].rank)
            break;
        put(self, position, entries[child]);
    }
    put(self, position, entry);
}

void heap_push(heap *self, uint32_t slot, uint64_t rank)
{
    settle(self, self->count++, (heap_entry){rank, slot});
}

void heap_remove(heap *self, size_t position)
{
    if (position != --self->count)
        settle(self, position, self->entries[self->count]);
}

void heap_rerank(heap *self, size_t position, uint64_t rank)
{
    settle(self, position, (heap_entry){rank, self->entries[position].slot});
}

void heap_renumber(heap *self, uint32_t former, uint32_t slot)
{
    size_t position = self->positions[former];
    put(self, position, (heap_entry){self->entries[position].rank, slot});
}

size_t heap_memory_bytes(const heap *self)
{
    return self->room * (sizeof *self->entries + (self->positions ? sizeof *self->positions : 0));
}
