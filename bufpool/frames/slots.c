#include "bufpool/frames/slots.h"

#include "bufpool/frames/memory.h"

#include <stdlib.h>
#include <string.h>

/* The first block is filled in steps, so that a small pool touches little of it. */
#define SLOTS_PER_FIRST_STEP 128
#define BLOCK_ALIGNMENT 4096

_Static_assert(sizeof(slot_block) % BLOCK_ALIGNMENT == 0, "a block is given back in whole pages");

void slots_init(frame_slots *slots)
{
    *slots = (frame_slots){.free = EMPTY_FRAME_LIST};
}

void slots_destroy(frame_slots *slots)
{
    bufpool_frame *frame;
    for (uint32_t slot = 0; (frame = slots_next_used(slots, &slot));)
        free(frame->extra);
    for (uint32_t block = 0; block < slots->block_count; block++)
        free(slots->directory->blocks[block]);
    for (slot_directory *directory = slots->directory, *older; directory; directory = older) {
        older = directory->outgrown;
        free(directory);
    }
    free(slots->retired);
}

static bool grow_directory(frame_slots *slots)
{
    size_t capacity = slots->block_capacity * 2 + 16;
    retired_block *retired = realloc(slots->retired, capacity * sizeof *retired);
    if (!retired)
        return false;
    slots->retired = retired;
    slot_directory *grown = malloc(sizeof *grown + capacity * sizeof(slot_block *));
    if (!grown)
        return false;
    grown->outgrown = slots->directory;
    if (grown->outgrown)
        memcpy(grown->blocks, grown->outgrown->blocks, slots->block_count * sizeof(slot_block *));
    slots->directory = grown;
    slots->block_capacity = capacity;
    return true;
}

static bool add_block(frame_slots *slots)
{
    if (slots->block_count == slots->block_capacity && !grow_directory(slots))
        return false;
    slot_block *block = aligned_alloc(BLOCK_ALIGNMENT, sizeof *block);
    if (!block)
        return false;
    slots->retired[slots->block_count] = (retired_block){0};
    slots->directory->blocks[slots->block_count++] = block;
    return true;
}

uint32_t slots_next_count(const frame_slots *slots)
{
    return slots->count + (slots->count < SLOTS_PER_BLOCK ? SLOTS_PER_FIRST_STEP : SLOTS_PER_BLOCK);
}

bool slots_grow(frame_slots *slots)
{
    uint32_t first = slots->count;
    uint32_t end = slots_next_count(slots);
    uint32_t block = first / SLOTS_PER_BLOCK;
    bool is_new = block == 0 || block == slots->block_count;
    if (end > INT32_MAX || (block == slots->block_count && !add_block(slots)))
        return false;
    if (is_new)
        memset(slots_frame(slots, first), 0, (end - first) * sizeof(bufpool_frame));
    retired_block past = slots->retired[block];
    for (uint32_t slot = end; slot-- > first;) {
        bufpool_frame *frame = slots_frame(slots, slot);
        if (!past.stragglers) {
            atomic_store_explicit(&frame->slot, slot, memory_order_relaxed);
            frame_make_free(frame, past.version);
        }
        if (!(frame_state(frame) & FRAME_HAS_PAGE))
            list_append(slots, &slots->free, LIST_FILE, slot);
    }
    slots->count = end;
    return true;
}

/* The headers will read as zeros, so their versions must be carried on from elsewhere (rule F3). */
static void give_block_back(frame_slots *slots, uint32_t block)
{
    slot_block *memory = slots->directory->blocks[block];
    uint64_t latest = 0;
    for (size_t i = 0; i < SLOTS_PER_BLOCK; i++)
        if (frame_state(&memory->frames[i]) > latest)
            latest = frame_state(&memory->frames[i]);
    slots->retired[block].version = latest;
    memory_give_back(memory, sizeof *memory);
}

void slots_retire_last_block(frame_slots *slots)
{
    ASSERT(F11, slots->count > SLOTS_PER_BLOCK && slots->count - SLOTS_PER_BLOCK >= slots->used);
    uint32_t end = slots->count;
    slots->count -= SLOTS_PER_BLOCK;
    uint32_t block = slots->count / SLOTS_PER_BLOCK;
    uint32_t stragglers = 0;
    for (uint32_t slot = slots->count; slot < end; slot++) {
        if (frame_state(slots_frame(slots, slot)) & FRAME_HAS_PAGE)
            stragglers++;
        else
            list_remove(slots, &slots->free, LIST_FILE, slot);
    }
    slots->retired[block].stragglers = stragglers;
    if (!stragglers)
        give_block_back(slots, block);
}

void slots_give_straggler(frame_slots *slots, uint32_t slot)
{
    if (--slots->retired[slot / SLOTS_PER_BLOCK].stragglers == 0)
        give_block_back(slots, slot / SLOTS_PER_BLOCK);
}

bufpool_frame *slots_next_used(const frame_slots *slots, uint32_t *slot)
{
    while (*slot / SLOTS_PER_BLOCK < slots->block_count) {
        uint32_t block = *slot / SLOTS_PER_BLOCK;
        if (*slot >= slots->count && !slots->retired[block].stragglers) {
            *slot = (block + 1) * SLOTS_PER_BLOCK;
            continue;
        }
        bufpool_frame *frame = slots_frame(slots, (*slot)++);
        if (frame_state(frame) & FRAME_HAS_PAGE)
            return frame;
    }
    return NULL;
}

size_t slots_memory_bytes(const frame_slots *slots)
{
    size_t count = slots->count;
    for (uint32_t block = slots->count / SLOTS_PER_BLOCK; block < slots->block_count; block++)
        count += slots->retired[block].stragglers ? SLOTS_PER_BLOCK : 0;
    return count * (sizeof(slot_block) / SLOTS_PER_BLOCK) +
           slots->block_capacity * (2 * sizeof(slot_block *) + sizeof(retired_block));
}
