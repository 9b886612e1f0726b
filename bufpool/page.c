/* Allocating, creating, flushing and deleting pages. No lock on entry or return. */
#include "bufpool/eviction/write_back.h"
#include "bufpool/file.h"

#include <string.h>

bufpool_status bufpool_page_allocate(bufpool_file *file, uint16_t segment, bufpool_page_id *id)
{
    if (!file || !id)
        return bufpool_error_set(BUFPOOL_INVALID, "allocating needs a file and a place for an id");
    bufpool_status status = file_lock_space(file, segment);
    if (status != BUFPOOL_OK)
        return status;
    status = space_allocate(&file->space, segment, id);
    lock_release(&file->pool->lock);
    return status;
}

bufpool_status bufpool_page_new(bufpool_file *file, uint16_t segment, bufpool_page_id *id,
                                bufpool_frame **out)
{
    if (!out)
        return bufpool_error_set(BUFPOOL_INVALID, "a new page needs a place for its frame");
    bufpool_status status = bufpool_page_allocate(file, segment, id);
    if (status != BUFPOOL_OK)
        return status;

    bufpool *pool = file->pool;
    newcomer page = {file, *id, .purpose = FOR_NEW_PAGE};
    lock_take(&pool->lock);
    /* A frame with the new id holds stale bytes, fetched or prefetched by a guess. */
    status = admission_replace(page, out);
    if (status != BUFPOOL_OK)
        (void)space_deallocate(&file->space, *id);
    space_take_blank(&file->space, *id);
    lock_release(&pool->lock);
    if (status != BUFPOOL_OK)
        return status;
    latch_note_taken(&pool->latches, *out, BUFPOOL_EXCLUSIVE);
    memset((*out)->data, 0, file->page_size);
    return BUFPOOL_OK;
}

bufpool_status bufpool_page_flush(bufpool_file *file, bufpool_page_id id)
{
    if (!file || !file->store)
        return bufpool_error_set(BUFPOOL_INVALID, "flushing a page needs a file with a store");
    lock_take(&file->pool->lock);
    bufpool_status status = file_finish_flush(file, write_back_page(file, id));
    lock_release(&file->pool->lock);
    return status;
}

/* With the lock, which it releases to wait for a write. */
static bufpool_status free_unless_pinned(bufpool_file *file, bufpool_page_id id)
{
    bufpool *pool = file->pool;
    for (bufpool_frame *frame; (frame = residents_find(&pool->residents, file, id));) {
        uint64_t state = latch_count_pins(&pool->latches, frame);
        if (state & (FRAME_PINNED | FRAME_WRITER_WAITING))
            return error_page(BUFPOOL_PINNED, "delete", id);
        if (state & FRAME_BUSY) {
            lock_release(&pool->lock);
            latch_wait(&pool->latches, frame, state);
            lock_take(&pool->lock);
        } else {
            victims_try_free(pool, frame, state, LEAVING_DROPPED);
        }
    }
    return BUFPOOL_OK;
}

bufpool_status bufpool_page_delete(bufpool_file *file, bufpool_page_id id)
{
    if (!file || id == BUFPOOL_INVALID_PAGE)
        return bufpool_error_set(BUFPOOL_INVALID, "deleting needs a file and a valid page id");
    bufpool_status status = file_lock_space(file, BUFPOOL_PAGE_SEGMENT(id));
    if (status != BUFPOOL_OK)
        return status;
    access_drain_own(&file->pool->accesses);
    status = space_reserve(&file->space, id);
    if (status == BUFPOOL_OK)
        status = free_unless_pinned(file, id);
    if (status == BUFPOOL_OK)
        status = space_deallocate(&file->space, id);
    lock_release(&file->pool->lock);
    return status;
}
