#include "bufpool/frames/table.h"

#include "bufpool/base/cancel.h"

#include <stdlib.h>
#include <time.h>

#define FEWEST_BITS 7
#define MOST_INITIAL_BITS 21
#define SPINS_BEFORE_SLEEP 2000

static size_t length_of(const table_array *array)
{
    return (size_t)1 << array->bits;
}

static table_array *array_create(unsigned bits)
{
    table_array *array = calloc(1, sizeof *array + (sizeof array->entries[0] << bits));
    if (array)
        array->bits = bits;
    return array;
}

bool table_init(page_table *table, const frame_slots *slots, size_t expected_frames)
{
    unsigned bits = FEWEST_BITS;
    while ((size_t)1 << bits < expected_frames && bits < MOST_INITIAL_BITS)
        bits++;
    table->slots = slots;
    table->array = array_create(bits);
    return table->array;
}

void table_destroy(page_table *table)
{
    for (table_array *array = table->array, *older; array; array = older) {
        older = array->outgrown;
        free(array);
    }
}

size_t table_memory_bytes(const page_table *table)
{
    size_t bytes = 0;
    for (const table_array *array = table->array; array; array = array->outgrown)
        bytes += sizeof *array + length_of(array) * sizeof array->entries[0];
    return bytes;
}

/* An entry is held for a few instructions, unless its holder is preempted or the table grows. */
static bool try_lock(_Atomic uint64_t *entry, uint64_t *value, unsigned attempt)
{
    *value = atomic_load_explicit(entry, memory_order_relaxed);
    if (!(*value & ENTRY_LOCKED))
        return atomic_compare_exchange_strong(entry, value, *value | ENTRY_LOCKED);
    if (attempt >= SPINS_BEFORE_SLEEP) {
        UNCANCELLABLE;
        nanosleep(&(struct timespec){.tv_nsec = 1000}, NULL);
    }
    return false;
}

static _Atomic uint64_t *lock_entry(page_table *table, const frame_group *group,
                                    bufpool_page_id page, uint64_t *value)
{
    for (unsigned attempt = 0;; attempt++) {
        _Atomic uint64_t *entry = table_entry(table->array, group, page);
        if (try_lock(entry, value, attempt))
            return entry;
    }
}

static void unlock_entry(_Atomic uint64_t *entry, uint64_t value)
{
    atomic_store_explicit(entry, value, memory_order_release);
}

static uint64_t entry_for(const bufpool_frame *frame)
{
    return (uint64_t)(uintptr_t)frame->data >> HINT_UNIT_SHIFT << ENTRY_HINT_SHIFT |
           (frame->slot + 1);
}

static void set_next(bufpool_frame *frame, uint32_t link)
{
    atomic_store_explicit(&frame->next_in_chain, link, memory_order_release);
}

/* The old entries stay locked, which sends everybody on to the new array. */
void table_follow_slots(page_table *table)
{
    table_array *old = table->array;
    table_array *grown = table->slots->count > length_of(old) ? array_create(old->bits + 1) : NULL;
    if (!grown)
        return;
    grown->outgrown = old;
    for (size_t i = 0; i < length_of(old); i++) {
        uint64_t value;
        for (unsigned attempt = 0; !try_lock(&old->entries[i], &value, attempt);)
            attempt++;
        for (uint32_t link = (uint32_t)value; link;) {
            bufpool_frame *frame = slots_frame(table->slots, link - 1);
            _Atomic uint64_t *entry = table_entry(grown, frame_group_of(frame), frame_page(frame));
            link = frame->next_in_chain;
            set_next(frame, (uint32_t)*entry);
            unlock_entry(entry, entry_for(frame));
        }
    }
    table->array = grown;
}

void table_unlock_all(page_table *table)
{
    table_array *array = table->array;
    for (size_t i = 0; i < length_of(array); i++)
        if (array->entries[i] & ENTRY_LOCKED)
            array->entries[i] &= ~ENTRY_LOCKED;
}

bufpool_frame *table_find(page_table *table, const frame_group *group, bufpool_page_id page,
                          uint64_t *state)
{
    bool certain;
    bufpool_frame *frame = table_search(table, group, page, state, &certain);
    if (frame ? !((frame_state(frame) ^ *state) & FRAME_VERSION) : certain)
        return frame;
    uint64_t value;
    _Atomic uint64_t *entry = lock_entry(table, group, page, &value);
    frame = table_walk(table, (uint32_t)value, group, page, state);
    unlock_entry(entry, value);
    return frame;
}

bool table_insert(page_table *table, bufpool_frame *frame, uint64_t change)
{
    uintptr_t base = (uintptr_t)((uintptr_t)frame->data & ~(HINT_RANGE - 1));
    if (atomic_load_explicit(&table->hint_base, memory_order_relaxed) != base)
        table->hint_base = base;

    uint64_t value;
    uint64_t state;
    _Atomic uint64_t *entry = lock_entry(table, frame_group_of(frame), frame_page(frame), &value);
    bool absent =
        !table_walk(table, (uint32_t)value, frame_group_of(frame), frame_page(frame), &state);
    if (absent) {
        set_next(frame, (uint32_t)value);
        atomic_fetch_add(&frame->state, change);
    }
    unlock_entry(entry, absent ? entry_for(frame) : value);
    return absent;
}

/* In a forked child, a frame may be resident and not in its chain yet. */
void table_remove(page_table *table, bufpool_frame *frame)
{
    uint64_t value;
    _Atomic uint64_t *entry = lock_entry(table, frame_group_of(frame), frame_page(frame), &value);
    uint32_t own = frame->slot + 1;
    uint32_t next = frame->next_in_chain;
    uint32_t link = (uint32_t)value;
    if (link == own)
        value = next ? entry_for(slots_frame(table->slots, next - 1)) : 0;
    while (link && link != own) {
        bufpool_frame *before = slots_frame(table->slots, link - 1);
        link = before->next_in_chain;
        if (link == own)
            set_next(before, next);
    }
    unlock_entry(entry, value);
}
