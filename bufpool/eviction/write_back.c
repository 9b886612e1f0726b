/* A frame is marked FRAME_WRITING while it is written, which keeps out exclusive latches, other
 * writers and eviction (rule F8). */
#include "bufpool/eviction/write_back.h"

#include "bufpool/base/sort.h"
#include "bufpool/eviction/victims.h"

#include <stdlib.h>

#define BATCH 128

static bufpool_request write_request(bufpool_frame *frame, bufpool_store *store)
{
    return (bufpool_request){.store = store,
                             .page = frame_page(frame),
                             .data = frame->data,
                             .page_size = frame_file(frame)->page_size,
                             .write = true,
                             .context = frame};
}

static bool claim(bufpool *pool, bufpool_frame *frame, uint64_t state, bufpool_request *request)
{
    if (!frame_try_begin_write(frame, state))
        return false;
    residents_begin_io(&pool->residents, frame_file(frame));
    *request = write_request(frame, frame_file(frame)->store);
    return true;
}

/* With the lock, which it releases during the writes. */
static bufpool_status write_claimed(bufpool *pool, bufpool_file *file, bufpool_request *requests,
                                    size_t count, bool evicting)
{
    lock_release(&pool->lock);
    bufpool_status status = bufpool_scheduler_run(pool->scheduler, requests, count);
    lock_take(&pool->lock);
    for (size_t i = 0; i < count; i++) {
        bufpool_frame *frame = requests[i].context;
        bool written = requests[i].status == BUFPOOL_OK;
        pool->writes += written;
        if (written)
            space_take_blank(&file->space, requests[i].page);
        if (!written && evicting && (frame_state(frame) & FRAME_RESIDENT))
            tiers_move(&pool->tiers, frame, TIER_UNWRITABLE);
        victims_end_io(pool, frame, frame_end_write(frame, written));
        residents_end_io(&pool->residents, file);
        lock_announce_io(&pool->lock);
    }
    return status == BUFPOOL_EXISTS || status == BUFPOOL_FULL ? BUFPOOL_IO : status;
}

bufpool_status write_back_victim(bufpool *pool, bufpool_frame *frame, uint64_t state)
{
    bufpool_request request;
    return claim(pool, frame, state, &request)
               ? write_claimed(pool, frame_file(frame), &request, 1, true)
               : BUFPOOL_OK;
}

/* A frame that the caller itself has latched exclusively is not changing, so it can be written. */
static bool can_write(const bufpool_frame *frame, uint64_t state)
{
    return !(state & (FRAME_WRITING | FRAME_LOADING)) &&
           (!(state & FRAME_EXCLUSIVE) || frame->owner == thread_serial());
}

/* With the lock, which it releases to wait and to write. */
static bufpool_status write_page(bufpool *pool, bufpool_file *file, bufpool_page_id id,
                                 bool even_if_clean)
{
    for (bufpool_frame *frame; (frame = residents_find(&pool->residents, file, id));) {
        uint64_t state = frame_state(frame);
        bufpool_request request;
        if (!(state & FRAME_UNSAVED) && !even_if_clean)
            return BUFPOOL_OK;
        if (!can_write(frame, state)) {
            lock_release(&pool->lock);
            latch_wait(&pool->latches, frame, state);
            lock_take(&pool->lock);
            even_if_clean = false;
        } else if (claim(pool, frame, state, &request)) {
            return write_claimed(pool, file, &request, 1, false);
        }
    }
    return BUFPOOL_OK;
}

bufpool_status write_back_page(bufpool_file *file, bufpool_page_id id)
{
    bufpool *pool = file->pool;
    return residents_find(&pool->residents, file, id) ? write_page(pool, file, id, true)
                                                      : error_page(BUFPOOL_NOT_FOUND, "flush", id);
}

static int compare_ids(const void *left, const void *right)
{
    bufpool_page_id a = *(const bufpool_page_id *)left;
    bufpool_page_id b = *(const bufpool_page_id *)right;
    return (a > b) - (a < b);
}

/* Writes those of the pages that need no waiting: holding some frames while waiting for another
 * could deadlock with a thread that latches them in a different order. Strikes them from `ids`. */
static void write_batch(bufpool *pool, bufpool_file *file, bufpool_page_id *ids, size_t count,
                        first_error *error)
{
    bufpool_request requests[BATCH];
    size_t claimed = 0;
    for (size_t i = 0; i < count; i++) {
        bufpool_frame *frame = residents_find(&pool->residents, file, ids[i]);
        uint64_t state = frame ? frame_state(frame) : 0;
        if ((state & FRAME_DIRTY) && can_write(frame, state) &&
            claim(pool, frame, state, &requests[claimed])) {
            ids[i] = BUFPOOL_INVALID_PAGE;
            claimed++;
        }
    }
    first_error_note(error, write_claimed(pool, file, requests, claimed, false));
}

bufpool_status write_back_file(bufpool_file *file, bool wait)
{
    bufpool *pool = file->pool;
    if (!file->store || !file->resident)
        return BUFPOOL_OK;
    file_walk walk = residents_walk(&pool->residents, file);
    bufpool_page_id *ids = malloc((walk.most_frames + 1) * sizeof *ids);
    size_t count = 0;
    for (bufpool_frame *frame; (frame = file_walk_next(&walk));)
        if (ids && (frame_state(frame) & FRAME_UNSAVED))
            ids[count++] = frame_page(frame);
    if (!ids)
        return error_no_memory();
    lock_release(&pool->lock);
    sort_items(ids, count, sizeof *ids, compare_ids);
    lock_take(&pool->lock);

    first_error error = {0};
    for (size_t at = 0; at < count; at += BATCH)
        write_batch(pool, file, ids + at, count - at < BATCH ? count - at : BATCH, &error);
    for (size_t i = 0; wait && i < count; i++)
        if (ids[i] != BUFPOOL_INVALID_PAGE)
            first_error_note(&error, write_page(pool, file, ids[i], false));
    free(ids);
    return first_error_report(&error);
}

static int compare_frames(const void *left, const void *right)
{
    bufpool_page_id a = frame_page(*(bufpool_frame *const *)left);
    bufpool_page_id b = frame_page(*(bufpool_frame *const *)right);
    return compare_ids(&a, &b);
}

void bufpool_file_count_writes(bufpool_file *file, size_t pages)
{
    bufpool *pool = file->pool;
    lock_take(&pool->lock);
    pool->writes += pages;
    lock_release(&pool->lock);
}

bufpool_status bufpool_frames_write(bufpool_frame **frames, size_t count, bufpool_store *store)
{
    sort_items(frames, count, sizeof(bufpool_frame *), compare_frames);
    bufpool_status status = BUFPOOL_OK;
    for (size_t at = 0; at < count && status == BUFPOOL_OK; at += BATCH) {
        bufpool_request requests[BATCH];
        size_t batch = count - at < BATCH ? count - at : BATCH;
        for (size_t i = 0; i < batch; i++)
            requests[i] = write_request(frames[at + i], store);
        bufpool_file *file = frame_file(frames[at]);
        status = bufpool_scheduler_run(file->pool->scheduler, requests, batch);
        if (status == BUFPOOL_OK)
            bufpool_file_count_writes(file, batch);
    }
    return status;
}
