#include "bufpool/frames/slots.h"

#include <stdlib.h>
#include <string.h>

void slots_init(frame_slots *slots)
{
    *slots = (frame_slots){.first_free = NO_SLOT};
}

void slots_destroy(frame_slots *slots)
{
    for (uint32_t slot = 0; slot < slots->count; slot++)
        free(slots_frame(slots, slot)->extra);
    for (uint32_t slot = 0; slot < slots->count; slot += SLOTS_PER_BLOCK)
        free(slots_block(slots, slot));
    for (slot_directory *directory = slots->directory, *older; directory; directory = older) {
        older = directory->outgrown;
        free(directory);
    }
}

static bool grow_directory(frame_slots *slots)
{
    size_t capacity = slots->block_capacity * 2 + 16;
    slot_directory *grown = malloc(sizeof *grown + capacity * sizeof(slot_block *));
    if (!grown)
        return false;
    grown->outgrown = slots->directory;
    if (grown->outgrown)
        memcpy(grown->blocks, grown->outgrown->blocks,
               slots->block_capacity * sizeof(slot_block *));
    slots->directory = grown;
    slots->block_capacity = capacity;
    return true;
}

bool slots_grow(frame_slots *slots)
{
    uint32_t first = slots->count;
    if (first > INT32_MAX - SLOTS_PER_BLOCK ||
        (first / SLOTS_PER_BLOCK == slots->block_capacity && !grow_directory(slots)))
        return false;
    slot_block *block = aligned_alloc(CACHE_LINE, sizeof *block);
    if (!block)
        return false;
    slots->directory->blocks[first / SLOTS_PER_BLOCK] = memset(block, 0, sizeof *block);
    slots->count += SLOTS_PER_BLOCK;
    for (uint32_t i = SLOTS_PER_BLOCK; i-- > 0;) {
        block->frames[i].slot = first + i;
        slots_give(slots, first + i);
    }
    return true;
}

size_t slots_memory_bytes(const frame_slots *slots)
{
    return slots->count / SLOTS_PER_BLOCK * sizeof(slot_block) +
           2 * slots->block_capacity * sizeof(slot_block *);
}
