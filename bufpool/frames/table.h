/* Translates a page to its frame.
 *
 * A file's pages lie in the array in their own order, from a starting point of the file's. So for a
 * file with no more pages than the array has entries, it is a plain array: one load, and no two of
 * its pages meet. Other files' pages, and sparse ids, share entries by chaining.
 *
 * Changes need the pool lock (rule F2), and a search needs none. A frame that it finds is checked
 * by its version. That it finds none is checked by the table's count of changes (rule F3). */
#ifndef BUFPOOL_FRAMES_TABLE_H
#define BUFPOOL_FRAMES_TABLE_H

#include "bufpool/frames/lock.h"
#include "bufpool/frames/slots.h"

/* An entry is the first frame's link, and where that frame's data probably is. The hint lets the
 * processor fetch the page and the header together. */
#define ENTRY_HINT_SHIFT 32
#define HINT_UNIT_SHIFT 9
#define HINT_RANGE (UINT64_C(1) << (64 - ENTRY_HINT_SHIFT + HINT_UNIT_SHIFT))

typedef struct table_array {
    unsigned bits;
    _Atomic uint64_t entries[];
} table_array;

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
typedef struct page_table {
    _Atomic(table_array *) array;
    _Atomic uintptr_t hint_base;
    const frame_slots *slots;
    pool_lock *lock;
    /* Rises by two when a frame has left its chain, and is odd while the table is rebuilt. */
    _Alignas(CACHE_LINE) _Atomic uint64_t changes;
    /* By their bits. Those out of use have no memory, but stay mapped for searches that are late.
     */
    table_array *arrays[32];
} page_table;

bool table_init(page_table *table, const frame_slots *slots, pool_lock *lock,
                size_t expected_frames);
void table_destroy(page_table *table);
size_t table_memory_bytes(const page_table *table);

/* These keep about an entry for each slot. Without memory, the table stays as it is. */
void table_grow(page_table *table);
void table_shrink(page_table *table);

static inline _Atomic uint64_t *table_entry(table_array *array, const bufpool_file *file,
                                            bufpool_page_id page)
{
    uint64_t start = ((page >> array->bits) + (uintptr_t)file) * UINT64_C(0x9e3779b97f4a7c15);
    start >>= 64 - array->bits; /* only a product's top bits depend on the whole id */
    return &array->entries[(page + start) & ((UINT64_C(1) << array->bits) - 1)];
}

/* A page's frame, or NULL, with its state at a moment when it held the page. */
typedef struct found_frame {
    bufpool_frame *frame;
    uint64_t state;
    uint32_t slot;
} found_frame;

/* Exact with the pool lock. Without it, a search may miss a page that is there. */
static inline found_frame table_search(const page_table *table, const bufpool_file *file,
                                       bufpool_page_id page)
{
    table_array *array = atomic_load_explicit(&table->array, memory_order_acquire);
    PAUSE_POINT("table: a search has its array");
    uint64_t entry = atomic_load_explicit(table_entry(array, file, page), memory_order_acquire);
    uintptr_t hint = atomic_load_explicit(&table->hint_base, memory_order_relaxed) +
                     (uintptr_t)(entry >> ENTRY_HINT_SHIFT << HINT_UNIT_SHIFT);
    /* A link is one more than a slot, and 0 ends a chain. */
    uint32_t link = (uint32_t)entry;
    if (link)
        __builtin_prefetch((const void *)hint); /* NOLINT(performance-no-int-to-ptr) */
    while (link) {
        bufpool_frame *frame = slots_frame(table->slots, link - 1);
        PAUSE_POINT("table: a search has reached a frame");
        uint64_t state = frame_state(frame);
        if (frame_page(frame) == page && frame_file(frame) == file && (state & FRAME_RESIDENT))
            return (found_frame){frame, state, link - 1};
        link = atomic_load_explicit(&frame->next_in_chain, memory_order_acquire);
    }
    return (found_frame){0};
}

/* Without the pool lock, and exact all the same. It waits only for a rebuild. */
found_frame table_find(page_table *table, const bufpool_file *file, bufpool_page_id page);

/* Enters a frame under its file and page, ahead of any other. */
void table_insert(page_table *table, bufpool_frame *frame);
void table_remove(page_table *table, bufpool_frame *frame);

#endif
