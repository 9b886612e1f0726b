/* Finding and unpinning resident pages, and what a pinned frame offers. No lock on entry or return.
 */
#include "bufpool/core.h"

__attribute__((noinline)) static bufpool_frame *find_slowly(bufpool_file *file, bufpool_page_id id)
{
    bufpool_frame *frame = NULL;
    latch_page(&file->pool->latches, &file->group, id, BUFPOOL_SHARED, &frame);
    return frame;
}

bufpool_frame *bufpool_page_find(bufpool_file *file, bufpool_page_id id)
{
    bool absent = false;
    bufpool_frame *frame = latch_try(&file->pool->latches, &file->group, id, &absent);
    return frame || absent ? frame : find_slowly(file, id);
}

void bufpool_frame_touch(bufpool_frame *frame, bufpool_access access)
{
    access_hit(&pool_of(frame)->accesses, frame, access);
}

__attribute__((noinline)) static bufpool_status unpin_slowly(bufpool_frame *frame, bool dirty)
{
    if (!frame)
        return bufpool_error_set(BUFPOOL_INVALID, "cannot unpin a NULL frame");
    /* Only a frame that has a page is sure to have a file. */
    if (!(frame_state(frame) & (FRAME_RESIDENT | FRAME_DETACHED)))
        return bufpool_error_set(BUFPOOL_NOT_PINNED, "the page is not pinned");
    bufpool *pool = pool_of(frame);
    uint64_t after;
    bufpool_status status = latch_release(&pool->latches, frame, dirty, &after);
    if (status == BUFPOOL_OK)
        pool_settle(pool, frame, after);
    return status;
}

bufpool_status bufpool_frame_unpin(bufpool_frame *frame, bool dirty)
{
    return frame && latch_release_quickly(frame, dirty) ? BUFPOOL_OK : unpin_slowly(frame, dirty);
}

bufpool_status bufpool_page_unpin(bufpool_file *file, bufpool_page_id id, bool dirty)
{
    if (!file)
        return bufpool_error_set(BUFPOOL_INVALID, "cannot unpin a page of a NULL file");
    uint64_t state;
    bufpool_frame *frame = latch_search(&file->pool->latches, &file->group, id, &state);
    return frame ? bufpool_frame_unpin(frame, dirty) : error_page(BUFPOOL_NOT_FOUND, "unpin", id);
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
