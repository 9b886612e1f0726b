/* The frames' headers, numbered by slot, and the lists that link them. Changes need the pool
 * lock; slots_frame does not. */
#ifndef BUFPOOL_FRAMES_SLOTS_H
#define BUFPOOL_FRAMES_SLOTS_H

#include "bufpool/frames/frame.h"

#define NO_SLOT UINT32_MAX
#define SLOTS_PER_BLOCK 128

/* A frame is on its group's list (or the free list), and on its tier's if that keeps one. */
typedef enum list_kind { LIST_GROUP, LIST_TIER, LIST_KINDS } list_kind;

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

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
typedef struct frame_slots {
    _Atomic(slot_directory *) directory;
    _Alignas(CACHE_LINE) uint32_t count;
    size_t block_capacity;
    uint32_t first_free; /* a stack */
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

void slots_init(frame_slots *slots);
void slots_destroy(frame_slots *slots);

/* Adds SLOTS_PER_BLOCK free slots. */
bool slots_grow(frame_slots *slots);

static inline bool slots_are_exhausted(const frame_slots *slots)
{
    return slots->first_free == NO_SLOT;
}

static inline bufpool_frame *slots_take(frame_slots *slots)
{
    uint32_t slot = slots->first_free;
    slots->first_free = slots_link(slots, LIST_GROUP, slot)->next;
    return slots_frame(slots, slot);
}

static inline void slots_give(frame_slots *slots, uint32_t slot)
{
    slots_link(slots, LIST_GROUP, slot)->next = slots->first_free;
    slots->first_free = slot;
}

size_t slots_memory_bytes(const frame_slots *slots);

#endif
