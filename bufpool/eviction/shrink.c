#include "bufpool/eviction/shrink.h"

#include "bufpool/eviction/victims.h"
#include "bufpool/eviction/write_back.h"

/* ---- Metadata (rule F11) ---- */

static size_t needed_slots(const bufpool *pool)
{
    size_t used = pool->residents.slots.used;
    return used > pool->tiers.capacity ? used : pool->tiers.capacity;
}

/* Readers wait for the old frame as for one that is loading, and then find the new one. */
static bool try_to_move(bufpool *pool, bufpool_frame *frame)
{
    uint64_t state = latch_count_pins(&pool->latches, frame);
    if (state & (FRAME_BUSY | FRAME_WITHHELD))
        return false;
    if (!frame_try_reload(frame, state, FOR_UNPINNED_LOAD))
        return false;
    PAUSE_POINT("shrink: a page is about to move");
    tiers_replace(&pool->tiers, frame, residents_move(&pool->residents, frame));
    latch_wake(&pool->latches, frame, frame_free_succeeded(frame));
    slots_give(&pool->residents.slots, frame->slot);
    return true;
}

/* A page that is in use stays behind, as a straggler. The policy has no record for such a slot. */
static void retire_last_block(bufpool *pool)
{
    frame_slots *slots = &pool->residents.slots;
    uint32_t end = slots->count;
    slots_retire_last_block(slots);
    for (uint32_t slot = slots->count; slot < end; slot++) {
        bufpool_frame *frame = slots_frame(slots, slot);
        if (!(frame_state(frame) & FRAME_RESIDENT) || try_to_move(pool, frame))
            continue;
        if (frame->tier == TIER_MAIN)
            tiers_move(&pool->tiers, frame, TIER_TRANSIENT);
    }
    policy_shrink(pool->tiers.policy, slots->count);
}

/* It starts only at twice the need, so that a size that goes up and down moves nothing. */
static void shrink_metadata(bufpool *pool)
{
    frame_slots *slots = &pool->residents.slots;
    if (slots->count <= 2 * (needed_slots(pool) + SLOTS_PER_BLOCK))
        return;
    while (slots->count >= needed_slots(pool) + SLOTS_PER_BLOCK) {
        retire_last_block(pool);
        lock_yield(&pool->lock);
    }
    table_shrink(&pool->residents.table);
}

/* ---- Page memory ---- */

void shrink_to_fit(bufpool *pool)
{
    page_memory *memory = &pool->residents.memory;
    while (memory_trim(memory, memory->limit))
        lock_yield(&pool->lock);
    shrink_metadata(pool);
    AUDIT_POOL(pool);
}

void shrink_idle_memory(bufpool *pool, uint64_t keep_bytes)
{
    while (memory_trim_idle(&pool->residents.memory, keep_bytes))
        lock_yield(&pool->lock);
    shrink_metadata(pool);
}

/* ---- Address space ---- */

static bool is_in_surplus(const residents *pages, const bufpool_frame *frame)
{
    return frame->tier != TIER_NONE && frame->tier != TIER_UNEVICTABLE &&
           memory_is_surplus(&pages->memory, *slots_slab(&pages->slots, frame->slot));
}

static void displace(bufpool *pool, bufpool_frame *frame, bool may_write)
{
    while (is_in_surplus(&pool->residents, frame)) {
        uint64_t state = latch_count_pins(&pool->latches, frame);
        if (state & FRAME_BUSY)
            return;
        if (!(state & FRAME_DIRTY) || !frame_file(frame)->store)
            victims_try_free(pool, frame, state, LEAVING_DISPLACED);
        else if (!may_write || frame->tier == TIER_UNWRITABLE ||
                 write_back_victim(pool, frame, state) != BUFPOOL_OK)
            return;
    }
}

/* Evicts by address and not by rank, since a mapping can go only when all its pages have. */
static void vacate_surplus(bufpool *pool, bool may_unlock)
{
    residents *pages = &pool->residents;
    bufpool_frame *frame;
    latch_count_all_pins(&pool->latches);
    for (uint32_t slot = 0; (frame = slots_next_used(&pages->slots, &slot));)
        if ((frame_state(frame) & FRAME_PINNED) || frame->tier == TIER_UNEVICTABLE)
            memory_keep(&pages->memory, *slots_slab(&pages->slots, frame->slot));
    memory_choose_surplus(&pages->memory);
    size_t visited = 0;
    for (uint32_t slot = 0; (frame = slots_next_used(&pages->slots, &slot));) {
        displace(pool, frame, may_unlock);
        if (may_unlock)
            lock_take_turns(&pool->lock, &visited);
    }
}

void shrink_address_space(bufpool *pool, bool may_unlock)
{
    page_memory *memory = &pool->residents.memory;
    if (memory_has_surplus(memory))
        vacate_surplus(pool, may_unlock);
    while (memory_trim(memory, memory->limit))
        if (may_unlock)
            lock_yield(&pool->lock);
}
