#include "bufpool/frames/table.h"

#include "bufpool/frames/memory.h"

#include <stdlib.h>

#define FEWEST_BITS 7
#define MOST_INITIAL_BITS 21

/* A rebuild keeps the lock throughout, so a table shrinks only if it has few frames to move. */
#define MOST_BITS_TO_SHRINK_TO 16

static size_t length_of(const table_array *array)
{
    return (size_t)1 << array->bits;
}

static size_t entry_bytes(unsigned bits)
{
    return sizeof(uint64_t) << bits;
}

static unsigned bits_for(size_t frames)
{
    unsigned bits = FEWEST_BITS;
    while ((size_t)1 << bits < frames)
        bits++;
    return bits;
}

/* NULL without memory. */
static table_array *empty_array(page_table *table, unsigned bits)
{
    table_array *array = table->arrays[bits];
    for (size_t i = 0; array && i < length_of(array); i++)
        atomic_store_explicit(&array->entries[i], 0, memory_order_release);
    if (!array && (array = calloc(1, sizeof *array + entry_bytes(bits))))
        array->bits = bits;
    return table->arrays[bits] = array;
}

bool table_init(page_table *table, const frame_slots *slots, pool_lock *lock,
                size_t expected_frames)
{
    unsigned bits = bits_for(expected_frames);
    *table = (page_table){.slots = slots, .lock = lock};
    table->array = empty_array(table, bits < MOST_INITIAL_BITS ? bits : MOST_INITIAL_BITS);
    return table->array;
}

void table_destroy(page_table *table)
{
    for (size_t bits = 0; bits < sizeof table->arrays / sizeof table->arrays[0]; bits++)
        free(table->arrays[bits]);
}

size_t table_memory_bytes(const page_table *table)
{
    return sizeof(table_array) + entry_bytes(table->array->bits);
}

static void count_change(page_table *table, unsigned step)
{
    ASSERT_POOL_LOCKED(F2, table->lock);
    atomic_store_explicit(&table->changes, table->changes + step, memory_order_release);
}

static void set_first(_Atomic uint64_t *entry, const bufpool_frame *frame)
{
    uint64_t hint = frame ? (uint64_t)(uintptr_t)frame->data >> HINT_UNIT_SHIFT : 0;
    uint32_t link = frame ? frame->slot + 1 : 0;
    atomic_store_explicit(entry, hint << ENTRY_HINT_SHIFT | link, memory_order_release);
}

static void set_next(bufpool_frame *frame, uint32_t link)
{
    atomic_store_explicit(&frame->next_in_chain, link, memory_order_release);
}

static void put_in_chain(table_array *array, bufpool_frame *frame)
{
    _Atomic uint64_t *entry = table_entry(array, frame_file(frame), frame_page(frame));
    set_next(frame, (uint32_t)*entry);
    set_first(entry, frame);
}

static void rebuild(page_table *table, unsigned bits)
{
    table_array *old = table->array;
    count_change(table, 1);
    table_array *array = empty_array(table, bits);
    if (array) {
        bufpool_frame *frame;
        for (uint32_t slot = 0; (frame = slots_next_used(table->slots, &slot));)
            if (frame_state(frame) & FRAME_RESIDENT)
                put_in_chain(array, frame);
        PAUSE_POINT("table: the chains are rebuilt");
        table->array = array;
    }
    count_change(table, 1);
    if (array)
        memory_give_back((void *)old->entries, entry_bytes(old->bits));
}

void table_grow(page_table *table)
{
    if (table->slots->count > length_of(table->array))
        rebuild(table, bits_for(table->slots->count));
}

void table_shrink(page_table *table)
{
    unsigned bits = bits_for(table->slots->count);
    if (bits < table->array->bits && bits <= MOST_BITS_TO_SHRINK_TO)
        rebuild(table, bits);
}

found_frame table_find(page_table *table, const bufpool_file *file, bufpool_page_id page)
{
    for (;;) {
        uint64_t changes = table->changes;
        if (changes % 2) {
            lock_take(table->lock);
            lock_release(table->lock);
            continue;
        }
        found_frame found = table_search(table, file, page);
        if (found.frame ? !((frame_state(found.frame) ^ found.state) & FRAME_VERSION)
                        : table->changes == changes)
            return found;
    }
}

void table_insert(page_table *table, bufpool_frame *frame)
{
    ASSERT_POOL_LOCKED(F2, table->lock);
    uintptr_t base = (uintptr_t)((uintptr_t)frame->data & ~(HINT_RANGE - 1));
    if (atomic_load_explicit(&table->hint_base, memory_order_relaxed) != base)
        table->hint_base = base;
    put_in_chain(table->array, frame);
}

void table_remove(page_table *table, bufpool_frame *frame)
{
    _Atomic uint64_t *entry = table_entry(table->array, frame_file(frame), frame_page(frame));
    uint32_t own = frame->slot + 1;
    uint32_t next = frame->next_in_chain;
    uint32_t link = (uint32_t)*entry;
    if (link == own)
        set_first(entry, next ? slots_frame(table->slots, next - 1) : NULL);
    while (link != own) {
        bufpool_frame *before = slots_frame(table->slots, link - 1);
        link = before->next_in_chain;
        if (link == own)
            set_next(before, next);
    }
    count_change(table, 2);
}
