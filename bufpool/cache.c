/* Cache files: pages that the caller supplies, renames and discards. No lock on entry or return. */
#include "bufpool/core.h"

#include <string.h>

bufpool_status bufpool_page_add(bufpool_file *file, bufpool_page_id id, unsigned options,
                                bufpool_frame **out)
{
    bufpool *pool = file->pool;
    frame_group *group = &file->group;
    newcomer page = {group, id, FRAME_ONE_READER | FRAME_PRIVATE,
                     .may_overflow = options & BUFPOOL_ADD_OVERFLOW};
    lock_take(&pool->lock);
    bufpool_status status = admission_admit(&pool->admission, page, out);
    if (*out)
        space_take_blank(&file->space, id);
    if (*out && !(options & BUFPOOL_ADD_UNCOUNTED) && !group->copies && !group->unevictable)
        access_count_miss(&pool->accesses, group, id, false);
    lock_release(&pool->lock);
    return status == BUFPOOL_OK && !*out ? error_page(BUFPOOL_EXISTS, "add", id) : status;
}

/* With the lock. Takes over the page's frame if nobody uses it, which keeps the page's rank. */
static bufpool_frame *claim_idle_frame(bufpool_file *file, bufpool_page_id id, uint64_t flags)
{
    bufpool_frame *frame = victims_find(&file->pool->victims, &file->group, id);
    uint64_t state = frame ? victims_inspect(&file->pool->victims, frame) : FRAME_BUSY;
    return !(state & FRAME_BUSY) && frame_swap(frame, &state, state | flags) ? frame : NULL;
}

bufpool_status bufpool_page_put(bufpool_file *file, bufpool_page_id id, const void *data,
                                uint64_t tag, bufpool_frame **out)
{
    bufpool *pool = file->pool;
    uint64_t flags = FRAME_LOADING | (out ? FRAME_ONE_READER : 0);
    lock_take(&pool->lock);
    bufpool_frame *frame = claim_idle_frame(file, id, flags);
    bufpool_status status =
        frame ? BUFPOOL_OK
              : admission_replace(&pool->admission, (newcomer){&file->group, id, .flags = flags},
                                  &frame);
    if (frame)
        space_take_blank(&file->space, id);
    lock_release(&pool->lock);
    if (!frame)
        return status;
    memcpy(frame->data, data, file->group.page_size);
    bufpool_frame_set_tag(frame, tag);
    pool_settle(pool, frame, latch_clear(&pool->latches, frame, FRAME_LOADING));
    if (out) {
        latch_note_taken(&pool->latches, frame, BUFPOOL_SHARED);
        *out = frame;
    }
    return BUFPOOL_OK;
}

void bufpool_frame_rename(bufpool_frame *frame, bufpool_page_id id)
{
    bufpool *pool = pool_of(frame);
    lock_take(&pool->lock);
    if (frame_page(frame) != id && (frame_state(frame) & FRAME_RESIDENT)) {
        access_drain_own(&pool->accesses);
        /* A mark names the version, which changes. While this is set, none is added. */
        frame->state |= FRAME_WRITER_WAITING;
        victims_inspect(&pool->victims, frame);
        while (!residents_rename(&pool->residents, frame, id))
            victims_discard(&pool->victims,
                            victims_find(&pool->victims, frame_group_of(frame), id));
        latch_clear(&pool->latches, frame, FRAME_WRITER_WAITING);
        if (id == BUFPOOL_INVALID_PAGE)
            victims_discard(&pool->victims, frame);
    }
    lock_release(&pool->lock);
}

void bufpool_pages_discard(bufpool_file *file, bufpool_page_id first, bufpool_page_id last)
{
    lock_take(&file->pool->lock);
    victims_discard_range(&file->pool->victims, &file->group, first, last);
    lock_release(&file->pool->lock);
}

void bufpool_file_mark_copies(bufpool_file *file)
{
    bufpool *pool = file->pool;
    frame_group *group = &file->group;
    lock_take(&pool->lock);
    if (!group->copies && !group->unevictable)
        for (bufpool_frame *frame = NULL; (frame = residents_next(&pool->residents, group, frame));)
            tiers_move(&pool->tiers, frame, TIER_TRANSIENT);
    group_mark_copies(group);
    lock_release(&pool->lock);
}

bool bufpool_file_decline_miss(bufpool_file *file)
{
    (void)file;
    return false;
}

void bufpool_file_count_read(bufpool_file *file, bufpool_page_id id)
{
    lock_take(&file->pool->lock);
    access_count_miss(&file->pool->accesses, &file->group, id, true);
    lock_release(&file->pool->lock);
}

void bufpool_file_count_writes(bufpool_file *file, size_t pages)
{
    write_back_count(&file->pool->write_back, pages);
}

bufpool_status bufpool_frames_write(bufpool_frame **frames, size_t count, bufpool_store *store)
{
    return count ? write_back_frames(&pool_of(frames[0])->write_back, frames, count, store)
                 : BUFPOOL_OK;
}
