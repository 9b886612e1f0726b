/* Translates a page to its frame.
 *
 * A file's pages lie in the array in their own order, from a starting point of the file's. So for a
 * file with no more pages than the array has entries, it is a plain array: one load, and no two of
 * its pages meet. Other files' pages, and sparse ids, share entries by chaining.
 *
 * A search takes no lock, and is checked by the frame's own version. Each entry has a lock bit for
 * changes to its chain. Growing needs the pool lock. */
#ifndef BUFPOOL_FRAMES_TABLE_H
#define BUFPOOL_FRAMES_TABLE_H

#include "bufpool/frames/slots.h"

/* An entry is the first frame's link, the lock, and where that frame's data probably is. The hint
 * lets the processor fetch the page and the header together. */
#define ENTRY_LOCKED (UINT64_C(1) << 32)
#define ENTRY_HINT_SHIFT 33
#define HINT_UNIT_SHIFT 9
#define HINT_RANGE (UINT64_C(1) << (64 - ENTRY_HINT_SHIFT + HINT_UNIT_SHIFT))

typedef struct table_array {
    struct table_array *outgrown; /* kept, because a search may still be in it */
    unsigned bits;
    _Atomic uint64_t entries[];
} table_array;

typedef struct page_table {
    _Atomic(table_array *) array;
    _Atomic uintptr_t hint_base;
    const frame_slots *slots;
} page_table;

bool table_init(page_table *table, const frame_slots *slots, size_t expected_frames);
void table_destroy(page_table *table);
size_t table_memory_bytes(const page_table *table);

/* Keeps an entry for each slot. Without memory the chains just get longer. */
void table_follow_slots(page_table *table);

/* In a forked child, whose other threads may have held entries. */
void table_unlock_all(page_table *table);

static inline _Atomic uint64_t *table_entry(table_array *array, const frame_group *group,
                                            bufpool_page_id page)
{
    uint64_t start = ((page >> array->bits) + (uintptr_t)group) * UINT64_C(0x9e3779b97f4a7c15);
    start >>= 64 - array->bits; /* only a product's top bits depend on the whole id */
    return &array->entries[(page + start) & ((UINT64_C(1) << array->bits) - 1)];
}

/* A link is one more than a slot, and 0 ends a chain. */
static inline bufpool_frame *table_walk(const page_table *table, uint32_t link,
                                        const frame_group *group, bufpool_page_id page,
                                        uint64_t *state)
{
    while (link) {
        bufpool_frame *frame = slots_frame(table->slots, link - 1);
        *state = frame_state(frame);
        if (frame_page(frame) == page && frame_group_of(frame) == group &&
            (*state & FRAME_RESIDENT))
            return frame;
        link = atomic_load_explicit(&frame->next_in_chain, memory_order_acquire);
    }
    return NULL;
}

/* Returns the page's frame and its state at a moment when it held the page, or NULL. With NULL,
 * `*certain` is false if a frame that moved could have led the search astray. */
static inline bufpool_frame *table_search(const page_table *table, const frame_group *group,
                                          bufpool_page_id page, uint64_t *state, bool *certain)
{
    table_array *array = atomic_load_explicit(&table->array, memory_order_acquire);
    uint64_t entry = atomic_load_explicit(table_entry(array, group, page), memory_order_acquire);
    *certain = entry == 0;
    if (*certain)
        return NULL;
    uintptr_t hint = atomic_load_explicit(&table->hint_base, memory_order_relaxed) +
                     (uintptr_t)(entry >> ENTRY_HINT_SHIFT << HINT_UNIT_SHIFT);
    __builtin_prefetch((const void *)hint); /* NOLINT(performance-no-int-to-ptr) */
    return table_walk(table, (uint32_t)entry, group, page, state);
}

/* The same, but always certain. */
bufpool_frame *table_find(page_table *table, const frame_group *group, bufpool_page_id page,
                          uint64_t *state);

/* Enters a frame under its group and page, and adds `change` to its state. False, with nothing
 * changed, if another frame has that page. */
bool table_insert(page_table *table, bufpool_frame *frame, uint64_t change);
void table_remove(page_table *table, bufpool_frame *frame);

#endif
