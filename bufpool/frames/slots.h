/* The frames' headers, numbered by slot, and the lists that link them. Everything but slots_frame
 * needs the pool lock.
 *
 * A pool that has shrunk retires its last blocks of slots. No new page gets such a slot, and once
 * the block's last page has left, its memory goes back to the system and reads as zeros. */
#ifndef BUFPOOL_FRAMES_SLOTS_H
#define BUFPOOL_FRAMES_SLOTS_H

#include "bufpool/frames/frame.h"

#define NO_SLOT UINT32_MAX
#define SLOTS_PER_BLOCK 1024

/* A frame is on its file's list (or the free list), and on its tier's if that keeps one. */
typedef enum list_kind { LIST_FILE, LIST_TIER, LIST_KINDS } list_kind;

typedef struct frame_list {
    uint32_t first, last;
} frame_list;

#define EMPTY_FRAME_LIST ((frame_list){NO_SLOT, NO_SLOT})

typedef struct list_link {
    uint32_t previous, next;
} list_link;

typedef struct slot_block {
    bufpool_frame frames[SLOTS_PER_BLOCK];
    list_link links[SLOTS_PER_BLOCK][LIST_KINDS];
    uint32_t slabs[SLOTS_PER_BLOCK]; /* where each frame's data came from */
} slot_block;

typedef struct slot_directory {
    struct slot_directory *outgrown; /* kept, because a search may still be in it */
    slot_block *blocks[];
} slot_directory;

typedef struct retired_block {
    uint32_t stragglers; /* frames that still have a page */
    uint64_t version;    /* with no stragglers: the one that its frames will go on from */
} retired_block;

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
typedef struct frame_slots {
    _Atomic(slot_directory *) directory;
    _Alignas(CACHE_LINE) uint32_t count; /* the slots from here on are retired, or not made yet */
    uint32_t used;
    frame_list free;
    uint32_t block_count;
    size_t block_capacity;
    retired_block *retired; /* by block */
} frame_slots;

static inline slot_block *slots_block(const frame_slots *slots, uint32_t slot)
{
    return atomic_load_explicit(&slots->directory, memory_order_acquire)
        ->blocks[slot / SLOTS_PER_BLOCK];
}

static inline bufpool_frame *slots_frame(const frame_slots *slots, uint32_t slot)
{
    return &slots_block(slots, slot)->frames[slot % SLOTS_PER_BLOCK];
}

static inline list_link *slots_link(const frame_slots *slots, list_kind kind, uint32_t slot)
{
    return &slots_block(slots, slot)->links[slot % SLOTS_PER_BLOCK][kind];
}

static inline uint32_t *slots_slab(const frame_slots *slots, uint32_t slot)
{
    return &slots_block(slots, slot)->slabs[slot % SLOTS_PER_BLOCK];
}

static inline void list_append(frame_slots *slots, frame_list *list, list_kind kind, uint32_t slot)
{
    *slots_link(slots, kind, slot) = (list_link){list->last, NO_SLOT};
    *(list->last == NO_SLOT ? &list->first : &slots_link(slots, kind, list->last)->next) = slot;
    list->last = slot;
}

static inline void list_remove(frame_slots *slots, frame_list *list, list_kind kind, uint32_t slot)
{
    list_link link = *slots_link(slots, kind, slot);
    *(link.previous == NO_SLOT ? &list->first : &slots_link(slots, kind, link.previous)->next) =
        link.next;
    *(link.next == NO_SLOT ? &list->last : &slots_link(slots, kind, link.next)->previous) =
        link.previous;
}

/* Gives `slot` the place of `former`. */
static inline void list_replace(frame_slots *slots, frame_list *list, list_kind kind,
                                uint32_t former, uint32_t slot)
{
    list_link link = *slots_link(slots, kind, slot) = *slots_link(slots, kind, former);
    *(link.previous == NO_SLOT ? &list->first : &slots_link(slots, kind, link.previous)->next) =
        slot;
    *(link.next == NO_SLOT ? &list->last : &slots_link(slots, kind, link.next)->previous) = slot;
}

void slots_init(frame_slots *slots);
void slots_destroy(frame_slots *slots);

/* Growing raises the count to this. A retired block may bring no free slot. */
uint32_t slots_next_count(const frame_slots *slots);
bool slots_grow(frame_slots *slots);

/* The other blocks must have room for all pages. */
void slots_retire_last_block(frame_slots *slots);

static inline bool slots_are_exhausted(const frame_slots *slots)
{
    return slots->free.last == NO_SLOT;
}

static inline bufpool_frame *slots_take(frame_slots *slots)
{
    uint32_t slot = slots->free.last;
    list_remove(slots, &slots->free, LIST_FILE, slot);
    slots->used++;
    return slots_frame(slots, slot);
}

void slots_give_straggler(frame_slots *slots, uint32_t slot);

/* For a frame that is free. Its header may read as zeros afterwards. */
static inline void slots_give(frame_slots *slots, uint32_t slot)
{
    slots->used--;
    if (slot < slots->count)
        list_append(slots, &slots->free, LIST_FILE, slot);
    else
        slots_give_straggler(slots, slot);
}

/* The next frame that has a page, from `*slot` on, or NULL. Start with 0. */
bufpool_frame *slots_next_used(const frame_slots *slots, uint32_t *slot);

size_t slots_memory_bytes(const frame_slots *slots);

#endif
