#include "vfs/heap_charge.h"
#include "vfs/base/sqlite.h"

#define STEP_BYTES 65536

void heap_charge_init(heap_charge *charge, size_t page_size, size_t page_cost)
{
    size_t step = STEP_BYTES / page_size;
    *charge = (heap_charge){.step = step, .step_bytes = step * page_cost, .covered = step};
}

bool heap_charge_raise(heap_charge *charge, size_t pinned, bool can_spill)
{
    if (pinned < charge->covered)
        return true;
    size_t steps = pinned / charge->step;
    /* A hard limit sets the soft one too. A SQLite that does not count its memory heeds neither. */
    sqlite3_int64 limit = sqlite3_api ? sqlite3_soft_heap_limit64(-1) : 0;
    if (limit && !sqlite3_memory_used())
        limit = 0;
    size_t uncharged = steps > charge->block_count ? steps - charge->block_count : 1;
    if (limit && can_spill &&
        sqlite3_memory_used() + (sqlite3_int64)(uncharged * charge->step_bytes) >= limit)
        return false;
    for (bool is_hard = limit && sqlite3_hard_heap_limit64(-1);
         is_hard && charge->block_count < steps; charge->block_count++) {
        void **block = sqlite3_malloc64(charge->step_bytes);
        if (!block)
            return false;
        *block = charge->blocks;
        charge->blocks = block;
    }
    charge->covered = (steps + 1) * charge->step;
    return true;
}

void heap_charge_lower(heap_charge *charge, size_t pinned)
{
    if (pinned + 2 * charge->step > charge->covered && (pinned || !charge->blocks))
        return;
    size_t steps = pinned / charge->step;
    for (; charge->block_count > steps; charge->block_count--) {
        void **block = charge->blocks;
        charge->blocks = *block;
        sqlite3_free(block);
    }
    charge->covered = (steps + 1) * charge->step;
}
