#include "bufpool/frames/residents.h"

#include <stdlib.h>

bool residents_init(residents *self, pool_lock *lock, size_t expected_frames)
{
    self->lock = lock;
    slots_init(&self->slots);
    memory_init(&self->memory);
    return table_init(&self->table, &self->slots, lock, expected_frames);
}

void residents_destroy(residents *self)
{
    table_destroy(&self->table);
    memory_destroy(&self->memory);
    slots_destroy(&self->slots);
    free(self->idle_extra);
}

static void update_memory_limit(residents *self)
{
    self->memory.limit = self->size + self->unevictable_bytes;
}

void residents_set_size(residents *self, uint64_t size)
{
    self->size = size;
    update_memory_limit(self);
}

static void set_resident(bufpool_file *file, size_t count)
{
    atomic_store_explicit(&file->resident, count, memory_order_relaxed);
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

static void raise_limit(bufpool_file *file, bufpool_page_id page)
{
    if (page >= file->page_limit && page != BUFPOOL_INVALID_PAGE)
        file->page_limit = page + 1;
}

void residents_lower_limit(bufpool_file *file, bufpool_page_id first)
{
    file->page_limit = first;
}

/* A search reads the state first, so the page is written before the state says that there is one.
 */
static void name_frame(bufpool_frame *frame, bufpool_file *file, bufpool_page_id page, uint64_t tag)
{
    atomic_store_explicit(&frame->tag, tag, memory_order_relaxed);
    atomic_store_explicit(&frame->file, file, memory_order_release);
    atomic_store_explicit(&frame->page, page, memory_order_release);
}

bufpool_frame *residents_add(residents *self, bufpool_file *file, bufpool_page_id page,
                             frame_purpose purpose)
{
    ASSERT(F2, !residents_find(self, file, page));
    void *extra = file->extra_size ? take_extra(self, file->extra_size) : NULL;
    if (file->extra_size && !extra)
        return NULL;
    uint32_t slab;
    void *data = memory_take(&self->memory, file->page_size, &slab);
    if (!data) {
        give_extra(self, extra, file->extra_size);
        return NULL;
    }
    if (file->unevictable) {
        self->unevictable_bytes += file->frame_cost;
        update_memory_limit(self);
    } else {
        self->used_bytes += file->frame_cost;
        self->evictable_frames++;
    }

    bufpool_frame *frame = slots_take(&self->slots);
    uint32_t slot = frame->slot;
    *slots_slab(&self->slots, slot) = slab;
    frame->data = data;
    frame->extra = extra;
    name_frame(frame, file, page, 0);
    frame_make_resident(frame, purpose);
    table_insert(&self->table, frame);
    list_append(&self->slots, &file->frames, LIST_FILE, slot);
    set_resident(file, file->resident + 1);
    raise_limit(file, page);
    return frame;
}

void residents_remove(residents *self, bufpool_frame *frame, bool detached)
{
    bufpool_file *file = frame_file(frame);
    uint32_t slot = frame->slot;
    table_remove(&self->table, frame);
    if (file->next_in_walk == slot)
        file->next_in_walk = slots_link(&self->slots, LIST_FILE, slot)->next;
    list_remove(&self->slots, &file->frames, LIST_FILE, slot);
    set_resident(file, file->resident - 1);
    file->detached += detached;
}

void residents_release(residents *self, bufpool_frame *frame, bool detached)
{
    ASSERT_POOL_LOCKED(F2, self->lock);
    bufpool_file *file = frame_file(frame);
    uint32_t slot = frame->slot;
    file->detached -= detached;
    give_extra(self, frame->extra, file->extra_size);
    memory_give(&self->memory, (memory_page){frame->data, (uint32_t)file->page_size,
                                             *slots_slab(&self->slots, slot)});
    slots_give(&self->slots, slot);
    if (file->unevictable) {
        self->unevictable_bytes -= file->frame_cost;
        update_memory_limit(self);
    } else {
        self->used_bytes -= file->frame_cost;
        self->evictable_frames--;
    }
}

/* The version changes after the id, so that whoever sees the new version cannot see the old id. */
void residents_rename(residents *self, bufpool_frame *frame, bufpool_page_id page)
{
    ASSERT(F2, !residents_find(self, frame_file(frame), page));
    table_remove(&self->table, frame);
    atomic_store_explicit(&frame->page, page, memory_order_release);
    raise_limit(frame_file(frame), page);
    frame_renew_version(frame);
    table_insert(&self->table, frame);
}

/* The new frame enters the table before the old one leaves, so the page never seems absent. */
bufpool_frame *residents_move(residents *self, bufpool_frame *former)
{
    bufpool_file *file = frame_file(former);
    bufpool_frame *frame = slots_take(&self->slots);
    *slots_slab(&self->slots, frame->slot) = *slots_slab(&self->slots, former->slot);
    frame->data = former->data;
    frame->extra = former->extra;
    name_frame(frame, file, frame_page(former), former->tag);
    frame_make_successor(frame, former);
    table_insert(&self->table, frame);
    PAUSE_POINT("residents: a page is between two frames");
    table_remove(&self->table, former);
    list_replace(&self->slots, &file->frames, LIST_FILE, former->slot, frame->slot);
    if (file->next_in_walk == former->slot)
        file->next_in_walk = frame->slot;
    return frame;
}

file_walk residents_walk(residents *self, bufpool_file *file)
{
    ASSERT_POOL_LOCKED(F2, self->lock);
    bool has_waited = file->is_walked;
    while (file->is_walked)
        lock_await_io(self->lock);
    file->is_walked = true;
    file->next_in_walk = file->frames.first;
    return (file_walk){self, file, file->resident, .has_yielded = has_waited};
}

/* New frames join the list at its end, so the first `most_frames` include all the old ones. */
bufpool_frame *file_walk_next(file_walk *walk)
{
    residents *self = walk->residents;
    bufpool_file *file = walk->file;
    walk->has_yielded |= lock_take_turns(self->lock, &walk->visited);
    uint32_t slot = file->next_in_walk;
    if (slot == NO_SLOT || walk->visited > walk->most_frames) {
        file->is_walked = false;
        lock_announce_io(self->lock);
        return NULL;
    }
    file->next_in_walk = slots_link(&self->slots, LIST_FILE, slot)->next;
    return slots_frame(&self->slots, slot);
}

void residents_begin_io(residents *self, bufpool_file *file)
{
    file->frames_in_io++;
    self->frames_in_io++;
}

void residents_end_io(residents *self, bufpool_file *file)
{
    file->frames_in_io--;
    self->frames_in_io--;
}

void residents_recover(residents *self, bufpool_file *file)
{
    self->frames_in_io -= file->frames_in_io;
    file->frames_in_io = 0;
    file->is_walked = false;
}

size_t residents_metadata_bytes(const residents *self)
{
    return slots_memory_bytes(&self->slots) + table_memory_bytes(&self->table) +
           memory_metadata_bytes(&self->memory);
}
