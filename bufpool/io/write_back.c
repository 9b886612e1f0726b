/* Writing dirty pages through the scheduler. A frame is marked FRAME_WRITING meanwhile, which keeps
 * out exclusive latches, other writers and eviction. FRAME_DIRTY is cleared before the write and
 * put back if it fails, so that a dirty unpin during the write is not forgotten. */
#include "bufpool/base/sort.h"
#include "bufpool/pool.h"

#include <stdlib.h>

#define BATCH 128

void io_begin(bufpool_file *file)
{
    file->frames_in_io++;
    file->pool->frames_in_io++;
}

void io_end(bufpool_file *file)
{
    file->frames_in_io--;
    file->pool->frames_in_io--;
    pthread_cond_broadcast(&file->pool->io_finished);
}

static bufpool_request write_request(bufpool_frame *frame, bufpool_store *store)
{
    return (bufpool_request){.store = store,
                             .page = frame_page(frame),
                             .data = frame->data,
                             .page_size = frame_file(frame)->page_size,
                             .write = true,
                             .context = frame};
}

static bool claim(bufpool_frame *frame, uint64_t state, bufpool_request *request)
{
    if (!frame_swap(frame, &state, (state & ~FRAME_DIRTY) | FRAME_WRITING))
        return false;
    io_begin(frame_file(frame));
    *request = write_request(frame, frame_file(frame)->store);
    return true;
}

/* With the lock, which it releases during the writes. */
static bufpool_status write_claimed(bufpool_file *file, bufpool_request *requests, size_t count,
                                    bool victims)
{
    bufpool *pool = file->pool;
    pool_unlock(pool);
    bufpool_status status = bufpool_scheduler_run(pool->scheduler, requests, count);
    pool_lock(pool);
    for (size_t i = 0; i < count; i++) {
        bufpool_frame *frame = requests[i].context;
        bool written = requests[i].status == BUFPOOL_OK;
        pool->counters.writes += written;
        if (!written && (atomic_fetch_or(&frame->state, FRAME_DIRTY) & FRAME_RESIDENT) && victims)
            rank_move(pool, frame, TIER_UNWRITABLE);
        latch_clear_locked(pool, frame, FRAME_WRITING);
        io_end(file);
    }
    return status == BUFPOOL_EXISTS || status == BUFPOOL_FULL ? BUFPOOL_IO : status;
}

bufpool_status write_back_victim(bufpool_frame *frame, uint64_t state)
{
    bufpool_request request;
    return claim(frame, state, &request) ? write_claimed(frame_file(frame), &request, 1, true)
                                         : BUFPOOL_OK;
}

/* A frame that the caller itself has latched exclusively is not changing, so it can be written. */
static bool can_write(uint64_t state)
{
    uint64_t own = latch_flags(BUFPOOL_EXCLUSIVE);
    return !(state & (FRAME_WRITING | FRAME_LOADING)) &&
           (!(state & FRAME_EXCLUSIVE) || (state & (FRAME_EXCLUSIVE | FRAME_OWNER)) == own);
}

/* With the lock, which it releases to wait and to write. */
static bufpool_status write_page(bufpool_file *file, bufpool_page_id id, bool even_if_clean)
{
    bufpool *pool = file->pool;
    for (bufpool_frame *frame; (frame = pool_search(file, id));) {
        uint64_t state = frame_state(frame);
        bufpool_request request;
        if (!(state & FRAME_UNSAVED) && !even_if_clean)
            return BUFPOOL_OK;
        if (!can_write(state)) {
            pool_unlock(pool);
            latch_wait(pool, frame, state);
            pool_lock(pool);
            even_if_clean = false;
        } else if (claim(frame, state, &request)) {
            return write_claimed(file, &request, 1, false);
        }
    }
    return BUFPOOL_OK;
}

bufpool_status bufpool_page_flush(bufpool_file *file, bufpool_page_id id)
{
    if (!file || !file->store)
        return bufpool_error_set(BUFPOOL_INVALID, "flushing a page needs a file with a store");
    pool_lock(file->pool);
    /* Even if clean: the caller may have changed a page that it still has pinned. */
    bufpool_status status = pool_search(file, id) ? write_page(file, id, true)
                                                  : error_page(BUFPOOL_NOT_FOUND, "flush", id);
    if (status == BUFPOOL_OK)
        (void)evict_overflow(file->pool);
    pool_unlock(file->pool);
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
static void write_batch(bufpool_file *file, bufpool_page_id *ids, size_t count, first_error *error)
{
    bufpool_request requests[BATCH];
    size_t claimed = 0;
    for (size_t i = 0; i < count; i++) {
        bufpool_frame *frame = pool_search(file, ids[i]);
        uint64_t state = frame ? frame_state(frame) : 0;
        if ((state & FRAME_DIRTY) && can_write(state) && claim(frame, state, &requests[claimed])) {
            ids[i] = BUFPOOL_INVALID_PAGE;
            claimed++;
        }
    }
    first_error_note(error, write_claimed(file, requests, claimed, false));
}

bufpool_status write_back_file(bufpool_file *file, bool wait)
{
    bufpool *pool = file->pool;
    if (!file->store || !file->resident)
        return BUFPOOL_OK;
    bufpool_page_id *ids = malloc(file->resident * sizeof *ids);
    if (!ids)
        return error_no_memory();
    size_t count = 0;
    for (uint32_t slot = file->frames.first; slot != NO_SLOT;
         slot = pool_links(pool, slot)->on[LIST_FILE].next)
        if (frame_state(pool_frame(pool, slot)) & FRAME_UNSAVED)
            ids[count++] = frame_page(pool_frame(pool, slot));
    pool_unlock(pool);
    sort_items(ids, count, sizeof *ids, compare_ids);
    pool_lock(pool);

    first_error error = {0};
    for (size_t at = 0; at < count; at += BATCH)
        write_batch(file, ids + at, count - at < BATCH ? count - at : BATCH, &error);
    for (size_t i = 0; wait && i < count; i++)
        if (ids[i] != BUFPOOL_INVALID_PAGE)
            first_error_note(&error, write_page(file, ids[i], false));
    free(ids);
    /* Overflow may have been waiting for these pages to be written. */
    if (error.status == BUFPOOL_OK)
        (void)evict_overflow(pool);
    return first_error_report(&error);
}

static int compare_frames(const void *left, const void *right)
{
    bufpool_page_id a = frame_page(*(bufpool_frame *const *)left);
    bufpool_page_id b = frame_page(*(bufpool_frame *const *)right);
    return compare_ids(&a, &b);
}

bufpool_status bufpool_frames_write(bufpool_frame **frames, size_t count, bufpool_store *store)
{
    sort_items(frames, count, sizeof(bufpool_frame *), compare_frames);
    bufpool_status status = BUFPOOL_OK;
    for (size_t at = 0; at < count && status == BUFPOOL_OK; at += BATCH) {
        bufpool_file *file = frame_file(frames[at]);
        bufpool_request requests[BATCH];
        size_t batch = count - at < BATCH ? count - at : BATCH;
        for (size_t i = 0; i < batch; i++)
            requests[i] = write_request(frames[at + i], store);
        status = bufpool_scheduler_run(file->pool->scheduler, requests, batch);
        if (status == BUFPOOL_OK)
            bufpool_file_count_writes(file, batch);
    }
    return status;
}
