#include "bufpool/frames/residents.h"

#include <stdlib.h>

bool residents_init(residents *self, size_t expected_frames)
{
    slots_init(&self->slots);
    memory_init(&self->memory);
    return table_init(&self->table, &self->slots, expected_frames);
}

void residents_destroy(residents *self)
{
    table_destroy(&self->table);
    memory_destroy(&self->memory);
    slots_destroy(&self->slots);
    free(self->idle_extra);
}

void residents_trim(residents *self)
{
    memory_set_limit(&self->memory, self->size + self->unevictable_bytes);
}

void residents_set_size(residents *self, uint64_t size)
{
    self->size = size;
    residents_trim(self);
}

void group_init(frame_group *group, uint64_t number, const bufpool_file_options *options,
                size_t frame_cost, struct page_space *space)
{
    *group = (frame_group){.number = number,
                           .store = options->store,
                           .space = space,
                           .page_size = options->page_size,
                           .extra_size = options->extra_size,
                           .frame_cost = frame_cost,
                           .unevictable = options->unevictable,
                           .frames = EMPTY_FRAME_LIST};
}

static void set_resident(frame_group *group, size_t count)
{
    atomic_store_explicit(&group->resident, count, memory_order_relaxed);
}

static void *take_extra(residents *self, size_t size)
{
    void *extra = self->idle_extra;
    if (!extra || self->idle_extra_size != size)
        return malloc(size);
    self->idle_extra = NULL;
    return extra;
}

static void give_extra(residents *self, void *extra, size_t size)
{
    if (!extra)
        return;
    free(self->idle_extra);
    self->idle_extra = extra;
    self->idle_extra_size = size;
}

static void raise_limit(frame_group *group, bufpool_page_id page)
{
    if (page >= group->page_limit && page != BUFPOOL_INVALID_PAGE)
        group->page_limit = page + 1;
}

bool residents_grow(residents *self)
{
    bool grown = slots_grow(&self->slots);
    table_follow_slots(&self->table);
    return grown;
}

bufpool_frame *residents_take_blank(residents *self, const frame_group *group)
{
    uint32_t slab;
    void *extra = group->extra_size ? take_extra(self, group->extra_size) : NULL;
    void *data =
        extra || !group->extra_size ? memory_take(&self->memory, group->page_size, &slab) : NULL;
    if (!data) {
        give_extra(self, extra, group->extra_size);
        return NULL;
    }
    bufpool_frame *frame = slots_take(&self->slots);
    *slots_slab(&self->slots, frame->slot) = slab;
    frame->data = data;
    frame->extra = extra;
    if (group->unevictable) {
        self->unevictable_bytes += group->frame_cost;
        residents_trim(self);
    } else {
        self->used_bytes += group->frame_cost;
        self->evictable_frames++;
    }
    return frame;
}

static void give_memory(residents *self, bufpool_frame *frame, size_t page_size)
{
    memory_give(&self->memory, (memory_page){frame->data, (uint32_t)page_size,
                                             *slots_slab(&self->slots, frame->slot)});
    slots_give(&self->slots, frame->slot);
}

void residents_give_blank(residents *self, bufpool_frame *frame, size_t page_size, size_t cost)
{
    give_memory(self, frame, page_size);
    self->used_bytes -= cost;
    self->evictable_frames--;
}

bool residents_install(residents *self, bufpool_frame *frame, frame_group *group,
                       bufpool_page_id page, uint64_t flags)
{
    atomic_store_explicit(&frame->tag, 0, memory_order_relaxed);
    atomic_store_explicit(&frame->group, group, memory_order_release);
    atomic_store_explicit(&frame->page, page, memory_order_release);
    return table_insert(&self->table, frame, FRAME_RESIDENT | flags);
}

void residents_enlist(residents *self, bufpool_frame *frame)
{
    frame_group *group = frame_group_of(frame);
    list_append(&self->slots, &group->frames, LIST_GROUP, frame->slot);
    set_resident(group, group->resident + 1);
    raise_limit(group, frame_page(frame));
}

void residents_remove(residents *self, bufpool_frame *frame, bool detached)
{
    frame_group *group = frame_group_of(frame);
    table_remove(&self->table, frame);
    list_remove(&self->slots, &group->frames, LIST_GROUP, frame->slot);
    set_resident(group, group->resident - 1);
    group->detached += detached;
}

void residents_release(residents *self, bufpool_frame *frame, bool detached)
{
    frame_group *group = frame_group_of(frame);
    group->detached -= detached;
    give_extra(self, frame->extra, group->extra_size);
    frame->extra = NULL;
    if (group->unevictable) {
        give_memory(self, frame, group->page_size);
        self->unevictable_bytes -= group->frame_cost;
        residents_trim(self);
    } else {
        residents_give_blank(self, frame, group->page_size, group->frame_cost);
    }
}

/* The version changes after the id, so that whoever sees the new version cannot see the old id. */
bool residents_rename(residents *self, bufpool_frame *frame, bufpool_page_id page)
{
    table_remove(&self->table, frame);
    atomic_store_explicit(&frame->page, page, memory_order_release);
    raise_limit(frame_group_of(frame), page);
    return table_insert(&self->table, frame, FRAME_VERSION_ONE);
}

void residents_begin_io(residents *self, frame_group *group)
{
    group->frames_in_io++;
    self->frames_in_io++;
}

void residents_end_io(residents *self, frame_group *group)
{
    group->frames_in_io--;
    self->frames_in_io--;
}

void residents_forget_io(residents *self, frame_group *group)
{
    self->frames_in_io -= group->frames_in_io;
    group->frames_in_io = 0;
}

size_t residents_metadata_bytes(const residents *self)
{
    return slots_memory_bytes(&self->slots) + table_memory_bytes(&self->table) +
           memory_metadata_bytes(&self->memory);
}
