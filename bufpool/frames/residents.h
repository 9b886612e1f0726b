/* Which page is in which frame, and the memory that this takes. Called with the pool lock. */
#ifndef BUFPOOL_FRAMES_RESIDENTS_H
#define BUFPOOL_FRAMES_RESIDENTS_H

#include "bufpool/frames/memory.h"
#include "bufpool/frames/slots.h"
#include "bufpool/frames/table.h"

/* The frames of one file. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
struct frame_group {
    /* Fixed. */
    uint64_t number;
    bufpool_store *store;
    struct page_space *space;
    size_t page_size, extra_size, frame_cost;
    bool unevictable;

    _Alignas(CACHE_LINE) _Atomic size_t resident; /* may be read without the lock */
    frame_list frames;
    size_t detached, frames_in_io;
    bufpool_page_id page_limit; /* no resident page has an id as high */
    bool copies;                /* of pages that the pool holds elsewhere */
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): hits and misses use separate lines */
typedef struct residents {
    page_table table;
    frame_slots slots;
    _Alignas(CACHE_LINE) page_memory memory;
    uint64_t size; /* what the evictable frames may take */
    uint64_t used_bytes, unevictable_bytes;
    size_t evictable_frames;
    size_t frames_in_io; /* being written back or read ahead, so soon evictable again */
    void *idle_extra;    /* a victim's extra bytes, kept for the page that takes its place */
    size_t idle_extra_size;
} residents;

bool residents_init(residents *self, size_t expected_frames);
void residents_destroy(residents *self);

/* Evicts nothing. Both give back idle memory beyond the size. */
void residents_set_size(residents *self, uint64_t size);
void residents_trim(residents *self);

static inline bool residents_have_room(const residents *self, size_t cost)
{
    return self->used_bytes + cost <= self->size;
}

void group_init(frame_group *group, uint64_t number, const bufpool_file_options *options,
                size_t frame_cost, struct page_space *space);

static inline void group_mark_copies(frame_group *group)
{
    group->copies = true;
}

/* After pages from `first` to the end have gone. */
static inline void group_lower_limit(frame_group *group, bufpool_page_id first)
{
    group->page_limit = first;
}

/* The page's name for policies and the advisor. */
static inline uint64_t page_key(const frame_group *group, bufpool_page_id page)
{
    return page + group->number * UINT64_C(0x9e3779b97f4a7c15);
}

static inline uint64_t frame_key(const bufpool_frame *frame)
{
    return page_key(frame_group_of(frame), frame_page(frame));
}

static inline bufpool_frame *residents_find(residents *self, const frame_group *group,
                                            bufpool_page_id page)
{
    uint64_t state;
    return table_find(&self->table, group, page, &state);
}

/* The group's frames in turn, then NULL. Ask for the next before freeing one. */
static inline bufpool_frame *residents_next(const residents *self, const frame_group *group,
                                            const bufpool_frame *frame)
{
    uint32_t slot =
        frame ? slots_link(&self->slots, LIST_GROUP, frame->slot)->next : group->frames.first;
    return slot == NO_SLOT ? NULL : slots_frame(&self->slots, slot);
}

/* Adds free slots. */
bool residents_grow(residents *self);

/* A page becomes resident in three steps. First a free slot gets memory, in or over the size; this
 * blank is NULL if there is none. It can be given back with the group's page size and cost. */
bufpool_frame *residents_take_blank(residents *self, const frame_group *group);
void residents_give_blank(residents *self, bufpool_frame *frame, size_t page_size, size_t cost);

/* Then, with or without the lock, it enters the table with `flags`. False if the page is there. */
bool residents_install(residents *self, bufpool_frame *frame, frame_group *group,
                       bufpool_page_id page, uint64_t flags);

/* Last, it joins its group. */
void residents_enlist(residents *self, bufpool_frame *frame);

/* For a frame whose state has just ceased to be resident. A detached one is released later. */
void residents_remove(residents *self, bufpool_frame *frame, bool detached);
void residents_release(residents *self, bufpool_frame *frame, bool detached);

/* False if another frame has the new id: then discard that one, and call it again. */
bool residents_rename(residents *self, bufpool_frame *frame, bufpool_page_id page);

void residents_begin_io(residents *self, frame_group *group);
void residents_end_io(residents *self, frame_group *group);

/* In a forked child, where no I/O is in flight. */
void residents_forget_io(residents *self, frame_group *group);

size_t residents_metadata_bytes(const residents *self);

#endif
