/* Finding, latching and unpinning resident pages, and what a pinned frame offers. No lock on entry
 * or return.
 */
#include "bufpool/eviction/admission.h"

__attribute__((noinline)) static bufpool_frame *find_slowly(bufpool_file *file, bufpool_page_id id)
{
    bufpool_frame *frame = NULL;
    latch_page(&file->pool->latches, file, id, BUFPOOL_SHARED, &frame);
    return frame;
}

bufpool_frame *bufpool_page_find(bufpool_file *file, bufpool_page_id id)
{
    bufpool_frame *frame = latch_try(&file->pool->latches, file, id);
    return frame ? frame : find_slowly(file, id);
}

void bufpool_frame_touch(bufpool_frame *frame, bufpool_access access)
{
    access_hit(&frame_file(frame)->pool->accesses, frame, access);
}

/* Only a frame that has a page is sure to have a file. */
static bool has_page(const bufpool_frame *frame)
{
    return frame && (frame_state(frame) & FRAME_HAS_PAGE);
}

static bufpool_status report_no_pin(const bufpool_frame *frame)
{
    return frame ? bufpool_error_set(BUFPOOL_NOT_PINNED, "the page is not pinned")
                 : bufpool_error_set(BUFPOOL_INVALID, "the frame is NULL");
}

__attribute__((noinline)) static bufpool_status unpin_counted(bufpool_frame *frame, bool dirty)
{
    if (!has_page(frame))
        return report_no_pin(frame);
    bufpool *pool = frame_file(frame)->pool;
    /* The thread's own mark must go, or it would seem to hold the latch still. */
    if (dirty && (frame_state(frame) & FRAME_MAY_HAVE_MARKS)) {
        lock_take(&pool->lock);
        latch_count_pins(&pool->latches, frame);
        lock_release(&pool->lock);
    }
    uint64_t after;
    bufpool_status status = latch_release(&pool->latches, frame, dirty, &after);
    if (status == BUFPOOL_OK && frame_needs_settling(after))
        admission_settle(pool, frame);
    return status;
}

bufpool_status bufpool_frame_unpin(bufpool_frame *frame, bool dirty)
{
    uint64_t state = frame && !dirty ? frame_state(frame) : 0;
    if (state & FRAME_MAY_HAVE_MARKS) {
        bufpool *pool = frame_file(frame)->pool;
        if (latch_release_mark(&pool->latches, frame, state))
            return BUFPOOL_OK;
    }
    return unpin_counted(frame, dirty);
}

static bufpool_status check_held(const bufpool_frame *frame)
{
    if (!frame)
        return report_no_pin(frame);
    return frame_state(frame) & FRAME_HELD
               ? BUFPOOL_OK
               : bufpool_error_set(BUFPOOL_NOT_PINNED, "the frame is not from bufpool_page_pin()");
}

bufpool_status bufpool_frame_latch(bufpool_frame *frame, bufpool_latch latch)
{
    bufpool_status status = check_held(frame);
    return status ? status : latch_frame(&frame_file(frame)->pool->latches, frame, latch, true);
}

bufpool_status bufpool_frame_try_latch(bufpool_frame *frame, bufpool_latch latch)
{
    bufpool_status status = check_held(frame);
    return status ? status : latch_frame(&frame_file(frame)->pool->latches, frame, latch, false);
}

bufpool_status bufpool_frame_unlatch(bufpool_frame *frame, bool dirty)
{
    bufpool_status status = check_held(frame);
    return status ? status : bufpool_frame_unpin(frame, dirty);
}

bufpool_status bufpool_frame_release(bufpool_frame *frame)
{
    bufpool_status status = check_held(frame);
    if (status != BUFPOOL_OK)
        return status;
    bufpool *pool = frame_file(frame)->pool;
    uint64_t after;
    status = latch_release_hold(&pool->latches, frame, &after);
    if (frame_needs_settling(after))
        admission_settle(pool, frame);
    return status;
}

bufpool_status bufpool_page_unpin(bufpool_file *file, bufpool_page_id id, bool dirty)
{
    if (!file)
        return bufpool_error_set(BUFPOOL_INVALID, "cannot unpin a page of a NULL file");
    bufpool *pool = file->pool;
    bufpool_frame *frame = table_find(&pool->residents.table, file, id).frame;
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
