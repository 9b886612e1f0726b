/* A frame is marked FRAME_WRITING while it is written, which keeps out exclusive latches, other
 * writers and eviction. FRAME_DIRTY is cleared before the write and put back if it fails, so that a
 * dirty unpin during the write is not forgotten. */
#include "bufpool/io/write_back.h"

#include "bufpool/base/error.h"
#include "bufpool/base/sort.h"

#include <stdlib.h>

#define BATCH 128

static bufpool_request write_request(bufpool_frame *frame, bufpool_store *store)
{
    return (bufpool_request){.store = store,
                             .page = frame_page(frame),
                             .data = frame->data,
                             .page_size = frame_group_of(frame)->page_size,
                             .write = true,
                             .context = frame};
}

static bool claim(write_back *self, bufpool_frame *frame, uint64_t state, bufpool_request *request)
{
    if (!frame_swap(frame, &state, (state & ~FRAME_DIRTY) | FRAME_WRITING))
        return false;
    residents_begin_io(self->victims->residents, frame_group_of(frame));
    *request = write_request(frame, frame_group_of(frame)->store);
    return true;
}

/* With the lock, which it releases during the writes. */
static bufpool_status write_claimed(write_back *self, frame_group *group, bufpool_request *requests,
                                    size_t count, bool evicting)
{
    lock_release(self->lock);
    bufpool_status status = bufpool_scheduler_run(self->scheduler, requests, count);
    lock_take(self->lock);
    for (size_t i = 0; i < count; i++) {
        bufpool_frame *frame = requests[i].context;
        bool written = requests[i].status == BUFPOOL_OK;
        self->writes += written;
        if (written)
            space_take_blank(group->space, requests[i].page);
        if (!written && (atomic_fetch_or(&frame->state, FRAME_DIRTY) & FRAME_RESIDENT) && evicting)
            tiers_move(self->victims->tiers, frame, TIER_UNWRITABLE);
        victims_end_io(self->victims, frame, FRAME_WRITING);
        residents_end_io(self->victims->residents, group);
        lock_announce_io(self->lock);
    }
    return status == BUFPOOL_EXISTS || status == BUFPOOL_FULL ? BUFPOOL_IO : status;
}

bufpool_status write_back_victim(void *context, bufpool_frame *frame, uint64_t state)
{
    write_back *self = context;
    bufpool_request request;
    return claim(self, frame, state, &request)
               ? write_claimed(self, frame_group_of(frame), &request, 1, true)
               : BUFPOOL_OK;
}

/* A frame that the caller itself has latched exclusively is not changing, so it can be written. */
static bool can_write(const bufpool_frame *frame, uint64_t state)
{
    return !(state & (FRAME_WRITING | FRAME_LOADING)) &&
           (!(state & FRAME_EXCLUSIVE) || frame->owner == thread_serial());
}

/* With the lock, which it releases to wait and to write. */
static bufpool_status write_page(write_back *self, frame_group *group, bufpool_page_id id,
                                 bool even_if_clean)
{
    for (bufpool_frame *frame; (frame = victims_find(self->victims, group, id));) {
        uint64_t state = frame_state(frame);
        bufpool_request request;
        if (!(state & FRAME_UNSAVED) && !even_if_clean)
            return BUFPOOL_OK;
        if (!can_write(frame, state)) {
            lock_release(self->lock);
            latch_wait(self->victims->latches, frame, state);
            lock_take(self->lock);
            even_if_clean = false;
        } else if (claim(self, frame, state, &request)) {
            return write_claimed(self, group, &request, 1, false);
        }
    }
    return BUFPOOL_OK;
}

bufpool_status write_back_page(write_back *self, frame_group *group, bufpool_page_id id)
{
    if (!victims_find(self->victims, group, id))
        return error_page(BUFPOOL_NOT_FOUND, "flush", id);
    bufpool_status status = write_page(self, group, id, true);
    if (status == BUFPOOL_OK)
        (void)admission_shed_overflow(self->admission);
    return status;
}

static int compare_ids(const void *left, const void *right)
{
    bufpool_page_id a = *(const bufpool_page_id *)left;
    bufpool_page_id b = *(const bufpool_page_id *)right;
    return (a > b) - (a < b);
}

/* Writes those of the pages that need no waiting: holding some frames while waiting for another
 * could deadlock with a thread that latches them in a different order. Strikes them from `ids`. */
static void write_batch(write_back *self, frame_group *group, bufpool_page_id *ids, size_t count,
                        first_error *error)
{
    bufpool_request requests[BATCH];
    size_t claimed = 0;
    for (size_t i = 0; i < count; i++) {
        bufpool_frame *frame = victims_find(self->victims, group, ids[i]);
        uint64_t state = frame ? frame_state(frame) : 0;
        if ((state & FRAME_DIRTY) && can_write(frame, state) &&
            claim(self, frame, state, &requests[claimed])) {
            ids[i] = BUFPOOL_INVALID_PAGE;
            claimed++;
        }
    }
    first_error_note(error, write_claimed(self, group, requests, claimed, false));
}

bufpool_status write_back_group(write_back *self, frame_group *group, bool wait)
{
    if (!group->store || !group->resident)
        return BUFPOOL_OK;
    bufpool_page_id *ids = malloc(group->resident * sizeof *ids);
    if (!ids)
        return error_no_memory();
    size_t count = 0;
    for (bufpool_frame *frame = NULL;
         (frame = residents_next(self->victims->residents, group, frame));)
        if (frame_state(frame) & FRAME_UNSAVED)
            ids[count++] = frame_page(frame);
    lock_release(self->lock);
    sort_items(ids, count, sizeof *ids, compare_ids);
    lock_take(self->lock);

    first_error error = {0};
    for (size_t at = 0; at < count; at += BATCH)
        write_batch(self, group, ids + at, count - at < BATCH ? count - at : BATCH, &error);
    for (size_t i = 0; wait && i < count; i++)
        if (ids[i] != BUFPOOL_INVALID_PAGE)
            first_error_note(&error, write_page(self, group, ids[i], false));
    free(ids);
    /* Overflow may have been waiting for these pages to be written. */
    if (error.status == BUFPOOL_OK)
        (void)admission_shed_overflow(self->admission);
    return first_error_report(&error);
}

static int compare_frames(const void *left, const void *right)
{
    bufpool_page_id a = frame_page(*(bufpool_frame *const *)left);
    bufpool_page_id b = frame_page(*(bufpool_frame *const *)right);
    return compare_ids(&a, &b);
}

void write_back_count(write_back *self, size_t pages)
{
    lock_take(self->lock);
    self->writes += pages;
    lock_release(self->lock);
}

bufpool_status write_back_frames(write_back *self, bufpool_frame **frames, size_t count,
                                 bufpool_store *store)
{
    sort_items(frames, count, sizeof(bufpool_frame *), compare_frames);
    bufpool_status status = BUFPOOL_OK;
    for (size_t at = 0; at < count && status == BUFPOOL_OK; at += BATCH) {
        bufpool_request requests[BATCH];
        size_t batch = count - at < BATCH ? count - at : BATCH;
        for (size_t i = 0; i < batch; i++)
            requests[i] = write_request(frames[at + i], store);
        status = bufpool_scheduler_run(self->scheduler, requests, batch);
        if (status == BUFPOOL_OK)
            write_back_count(self, batch);
    }
    return status;
}
