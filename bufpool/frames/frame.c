/* A frame's life: from the free list into the page table, and back. All under the pool lock. */
#include "bufpool/pool.h"

#include <stdlib.h>
#include <string.h>

static void push_free(bufpool *pool, uint32_t slot)
{
    pool_links(pool, slot)->on[LIST_FILE].next = pool->first_free;
    pool->first_free = slot;
}

__attribute__((noinline)) static bool add_block(bufpool *pool)
{
    size_t first = pool_slot_count(pool);
    if (first + FRAMES_PER_BLOCK > INT32_MAX ||
        policy_reserve(pool->policy, first + FRAMES_PER_BLOCK) != BUFPOOL_OK)
        return false;
    if (pool->block_count == pool->block_capacity) {
        size_t capacity = pool->block_capacity * 2 + 16;
        frame_block **blocks = realloc(pool->blocks, capacity * sizeof(frame_block *));
        if (!blocks)
            return false;
        pool->blocks = blocks;
        pool->block_capacity = capacity;
    }
    frame_block *block = aligned_alloc(CACHE_LINE, sizeof *block);
    if (!block)
        return false;
    memset(block, 0, sizeof *block);
    pool->blocks[pool->block_count++] = block;
    for (size_t i = FRAMES_PER_BLOCK; i-- > 0;) {
        block->frames[i].slot = (uint32_t)(first + i);
        push_free(pool, block->frames[i].slot);
    }
    return true;
}

static inline void charge(bufpool_file *file, bool add)
{
    bufpool *pool = file->pool;
    uint64_t cost = add ? file->frame_cost : -(uint64_t)file->frame_cost;
    if (file->unevictable) {
        pool->unevictable_bytes += cost;
        memory_set_limit(&pool->memory, pool->size + pool->unevictable_bytes);
    } else {
        pool->used_bytes += cost;
        pool->budgeted_frames += add ? 1 : SIZE_MAX;
    }
}

static void count_resident(bufpool_file *file, int change)
{
    size_t resident = atomic_load_explicit(&file->resident, memory_order_relaxed);
    atomic_store_explicit(&file->resident, resident + (size_t)change, memory_order_relaxed);
}

static void *take_extra(bufpool *pool, size_t size)
{
    void *extra = pool->idle_extra;
    if (!extra || pool->idle_extra_size != size)
        return malloc(size);
    pool->idle_extra = NULL;
    return extra;
}

static void give_extra(bufpool *pool, void *extra, size_t size)
{
    if (!extra)
        return;
    if (pool->idle_extra)
        free(pool->idle_extra);
    pool->idle_extra = extra;
    pool->idle_extra_size = size;
}

bufpool_frame *frame_create(bufpool_file *file, bufpool_page_id page, uint64_t flags, bool spare)
{
    bufpool *pool = file->pool;
    if (pool->first_free == NO_SLOT && !add_block(pool))
        return NULL;
    uint32_t slot = pool->first_free;
    bufpool_frame *frame = pool_frame(pool, slot);
    frame_links *links = pool_links(pool, slot);
    void *extra = file->extra_size ? take_extra(pool, file->extra_size) : NULL;
    if (file->extra_size && !extra)
        return NULL;
    frame->data = memory_take(&pool->memory, file->page_size, &links->slab);
    if (!frame->data) {
        give_extra(pool, extra, file->extra_size);
        return NULL;
    }
    frame->extra = extra;

    pool->first_free = links->on[LIST_FILE].next;
    list_append(pool, &file->frames, LIST_FILE, slot);
    charge(file, true);
    count_resident(file, 1);
    if (page >= file->page_limit)
        file->page_limit = page + 1;

    atomic_store_explicit(&frame->tag, 0, memory_order_relaxed);
    atomic_store_explicit(&frame->file, file, memory_order_release);
    atomic_store_explicit(&frame->page, page, memory_order_release);
    atomic_store_explicit(&frame->state, frame_state(frame) | FRAME_RESIDENT | flags,
                          memory_order_release);
    table_insert(pool_place(file, page), frame);
    rank_admit(pool, frame, spare);
    return frame;
}

/* `state` is the frame's last as a resident. */
static inline void unlink_frame(bufpool_frame *frame, uint64_t state, bool evicted)
{
    bufpool_file *file = frame_file(frame);
    bufpool *pool = file->pool;
    table_remove(pool_place(file, frame_page(frame)), frame);
    rank_remove(pool, frame, state & FRAME_PARKED, evicted);
    list_remove(pool, &file->frames, LIST_FILE, frame->slot);
    count_resident(file, -1);
    if (state & FRAME_UNUSED)
        pool->counters.prefetches_unused++;
}

static inline void release_frame(bufpool_frame *frame)
{
    bufpool_file *file = frame_file(frame);
    bufpool *pool = file->pool;
    memory_give(&pool->memory, (memory_page){frame->data, (uint32_t)file->page_size,
                                             pool_links(pool, frame->slot)->slab});
    give_extra(pool, frame->extra, file->extra_size);
    frame->extra = NULL;
    charge(file, false);
    push_free(pool, frame->slot);
}

static uint64_t free_state(uint64_t state)
{
    return (state & FRAME_VERSION) + FRAME_VERSION_ONE;
}

__attribute__((flatten)) bool frame_try_free(bufpool_frame *frame, uint64_t state, bool evicted)
{
    if (!frame_swap(frame, &state, free_state(state)))
        return false;
    unlink_frame(frame, state, evicted);
    release_frame(frame);
    return true;
}

void frame_discard(bufpool_frame *frame)
{
    bufpool_file *file = frame_file(frame);
    const uint64_t dropped = FRAME_RESIDENT | FRAME_PARKED | FRAME_DIRTY | FRAME_WAITERS;
    for (;;) {
        uint64_t state = frame_state(frame);
        if (!(state & FRAME_BUSY)) {
            if (frame_try_free(frame, state, false))
                return;
        } else if (frame_swap(frame, &state, (state & ~dropped) | FRAME_DETACHED)) {
            unlink_frame(frame, state, false);
            file->detached++;
            if (state & FRAME_WAITERS)
                latch_wake(file->pool, frame);
            return;
        }
    }
}

/* The frame may have moved on since the caller let go of it, so only its present state counts. */
void frame_settle(bufpool *pool, bufpool_frame *frame)
{
    uint64_t state = frame_state(frame);
    while (!(state & FRAME_BUSY) && (state & (FRAME_DETACHED | FRAME_PARKED))) {
        if (state & FRAME_DETACHED) {
            atomic_store_explicit(&frame->state, free_state(state), memory_order_release);
            frame_file(frame)->detached--;
            release_frame(frame);
            break;
        }
        if (frame_swap(frame, &state, state & ~FRAME_PARKED)) {
            rank_set_parked(pool, frame, false);
            break;
        }
    }
    /* Whoever waits for I/O to make room need not wait any longer. */
    if (pool->frames_in_io)
        pthread_cond_broadcast(&pool->io_finished);
}

void frame_recover_all(bufpool *pool)
{
    for (uint32_t slot = 0; slot < pool_slot_count(pool); slot++) {
        bufpool_frame *frame = pool_frame(pool, slot);
        uint64_t state = frame_state(frame);
        if (state & FRAME_LOADING) {
            if (state & FRAME_RESIDENT)
                frame_discard(frame);
            latch_clear_locked(pool, frame, FRAME_LOADING | FRAME_PINNED);
        } else if (state & FRAME_WRITING) {
            atomic_fetch_or(&frame->state, FRAME_DIRTY);
            latch_clear_locked(pool, frame, FRAME_WRITING);
        } else {
            frame_settle(pool, frame);
        }
    }
}

void *bufpool_frame_data(const bufpool_frame *frame)
{
    return frame->data;
}

void *bufpool_frame_extra(const bufpool_frame *frame)
{
    return frame->extra;
}

bufpool_page_id bufpool_frame_page(const bufpool_frame *frame)
{
    return frame_page(frame);
}

uint64_t bufpool_frame_tag(const bufpool_frame *frame)
{
    return atomic_load_explicit(&frame->tag, memory_order_acquire);
}

void bufpool_frame_set_tag(bufpool_frame *frame, uint64_t tag)
{
    atomic_store_explicit(&frame->tag, tag, memory_order_release);
}
