/* Cache files: pages that the caller supplies, renames and discards. No lock on entry or return. */
#include "bufpool/pool.h"

#include <string.h>

bufpool_status bufpool_page_add(bufpool_file *file, bufpool_page_id id, unsigned options,
                                bufpool_frame **out)
{
    unsigned how = options & BUFPOOL_ADD_OVERFLOW ? ADMIT_OVERFLOW : 0;
    pool_lock(file->pool);
    bufpool_status status = evict_and_admit(file, id, 1, how, out);
    if (status == BUFPOOL_OK && !(options & BUFPOOL_ADD_UNCOUNTED) && !file->copies &&
        !file->unevictable)
        access_count_miss(file, id);
    pool_unlock(file->pool);
    return status == BUFPOOL_EXISTS ? error_page(status, "add", id) : status;
}

/* Takes over the page's frame if nobody uses it, which keeps the page's rank. */
static bufpool_frame *claim_idle_frame(bufpool_file *file, bufpool_page_id id, uint64_t flags)
{
    uint64_t state;
    bool certain;
    bufpool_frame *frame = table_search(pool_place(file, id), file, id, &state, &certain);
    return frame && !(state & FRAME_BUSY) && frame_swap(frame, &state, state | flags) ? frame
                                                                                      : NULL;
}

bufpool_status bufpool_page_put(bufpool_file *file, bufpool_page_id id, const void *data,
                                uint64_t tag, bufpool_frame **out)
{
    bufpool *pool = file->pool;
    uint64_t flags = FRAME_LOADING | (out ? 1 : 0);
    bufpool_frame *frame = claim_idle_frame(file, id, flags);
    if (!frame) {
        bufpool_status status;
        pool_lock(pool);
        while ((status = evict_and_admit(file, id, flags, 0, &frame)) == BUFPOOL_EXISTS)
            frame_discard(pool_search(file, id));
        pool_unlock(pool);
        if (status != BUFPOOL_OK)
            return status;
    }
    memcpy(frame->data, data, file->page_size);
    bufpool_frame_set_tag(frame, tag);
    latch_clear(pool, frame, FRAME_LOADING);
    if (out)
        *out = frame;
    return BUFPOOL_OK;
}

void bufpool_frame_rename(bufpool_frame *frame, bufpool_page_id id)
{
    bufpool_file *file = frame_file(frame);
    bufpool *pool = file->pool;
    pool_lock(pool);
    bufpool_frame *other = pool_search(file, id);
    if (other != frame && (frame_state(frame) & FRAME_RESIDENT)) {
        access_drain_own(pool);
        if (other)
            frame_discard(other);
        table_remove(pool_place(file, frame_page(frame)), frame);
        /* In this order, so that whoever sees the new version cannot see the old id. */
        atomic_store_explicit(&frame->page, id, memory_order_release);
        atomic_fetch_add(&frame->state, FRAME_VERSION_ONE);
        table_insert(pool_place(file, id), frame);
        if (id == BUFPOOL_INVALID_PAGE)
            frame_discard(frame);
        else if (id >= file->page_limit)
            file->page_limit = id + 1;
    }
    pool_unlock(pool);
}

/* Probes a short range, and walks the file's frames for a long one. */
static void discard_range(bufpool_file *file, bufpool_page_id first, bufpool_page_id last)
{
    bufpool *pool = file->pool;
    if (last - first < file->resident) {
        for (bufpool_page_id id = first; id <= last; id++) {
            bufpool_frame *frame = pool_search(file, id);
            if (frame)
                frame_discard(frame);
        }
        return;
    }
    for (uint32_t slot = file->frames.first, next; slot != NO_SLOT; slot = next) {
        next = pool_links(pool, slot)->on[LIST_FILE].next;
        bufpool_frame *frame = pool_frame(pool, slot);
        if (frame_page(frame) >= first && frame_page(frame) <= last)
            frame_discard(frame);
    }
}

void bufpool_pages_discard(bufpool_file *file, bufpool_page_id first, bufpool_page_id last)
{
    bufpool *pool = file->pool;
    pool_lock(pool);
    if (first <= last && first < file->page_limit) {
        size_t before = file->resident;
        access_drain_own(pool);
        discard_range(file, first, last < file->page_limit ? last : file->page_limit - 1);
        if (last >= file->page_limit - 1)
            file->page_limit = first;
        if (!file->copies && !file->unevictable)
            pool->counters.discards += before - file->resident;
    }
    pool_unlock(pool);
}

void bufpool_file_mark_copies(bufpool_file *file)
{
    bufpool *pool = file->pool;
    pool_lock(pool);
    if (!file->copies && !file->unevictable) {
        for (uint32_t slot = file->frames.first; slot != NO_SLOT;
             slot = pool_links(pool, slot)->on[LIST_FILE].next)
            rank_move(pool, pool_frame(pool, slot), TIER_SPARE);
    }
    file->copies = true;
    pool_unlock(pool);
}

void bufpool_file_count_read(bufpool_file *file, bufpool_page_id id)
{
    pool_lock(file->pool);
    access_count_miss(file, id);
    file->pool->counters.reads++;
    pool_unlock(file->pool);
}

void bufpool_file_count_writes(bufpool_file *file, size_t pages)
{
    pool_lock(file->pool);
    file->pool->counters.writes += pages;
    pool_unlock(file->pool);
}
