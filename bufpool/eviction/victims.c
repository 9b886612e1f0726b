#include "bufpool/eviction/victims.h"

/* What a frame in this state adds to withheld_overflow_bytes while it is withheld. */
static uint64_t overflow_cost(const bufpool_frame *frame, uint64_t state)
{
    return state & FRAME_MAY_OVERFLOW ? frame_file(frame)->frame_cost : 0;
}

/* `state` is the frame's last as a resident. */
static void unlink_frame(bufpool *pool, bufpool_frame *frame, uint64_t state, leaving why)
{
    residents_remove(&pool->residents, frame, state & FRAME_IN_USE);
    tiers_remove(&pool->tiers, frame, state & FRAME_WITHHELD, why == LEAVING_EVICTED);
    if (state & FRAME_WITHHELD)
        pool->withheld_overflow_bytes -= overflow_cost(frame, state);
    pool->evictions += why != LEAVING_DROPPED;
    pool->prefetches_unused += (state & FRAME_PREFETCHED) != 0;
    latch_wake(&pool->latches, frame, state);
}

bool victims_try_free(bufpool *pool, bufpool_frame *frame, uint64_t state, leaving why)
{
    PAUSE_POINT("victims: a frame was found idle");
    if (!frame_try_free(frame, state))
        return false;
    unlink_frame(pool, frame, state, why);
    residents_release(&pool->residents, frame, false);
    return true;
}

void victims_discard(bufpool *pool, bufpool_frame *frame)
{
    while (frame) {
        uint64_t state = latch_count_pins(&pool->latches, frame);
        if (!(state & FRAME_IN_USE)) {
            if (victims_try_free(pool, frame, state, LEAVING_DROPPED))
                return;
        } else if (frame_try_detach(frame, state)) {
            unlink_frame(pool, frame, state, LEAVING_DROPPED);
            return;
        }
    }
}

static void discard_and_count(bufpool_file *file, bufpool_frame *frame)
{
    file->pool->discards += frame && !file->copies && !file->unevictable;
    victims_discard(file->pool, frame);
}

/* These two say whether they let go of the lock. */
static bool discard_by_lookup(bufpool_file *file, bufpool_page_id first, bufpool_page_id last)
{
    bufpool *pool = file->pool;
    bool has_yielded = false;
    size_t tried = 0;
    for (bufpool_page_id id = first; id <= last; id++) {
        discard_and_count(file, residents_find(&pool->residents, file, id));
        has_yielded |= lock_take_turns(&pool->lock, &tried);
    }
    return has_yielded;
}

static bool discard_by_walk(bufpool_file *file, bufpool_page_id first, bufpool_page_id last)
{
    file_walk walk = residents_walk(&file->pool->residents, file);
    for (bufpool_frame *frame; (frame = file_walk_next(&walk));)
        if (frame_page(frame) >= first && frame_page(frame) <= last)
            discard_and_count(file, frame);
    return walk.has_yielded;
}

void victims_discard_range(bufpool_file *file, bufpool_page_id first, bufpool_page_id last)
{
    if (first > last || first >= file->page_limit)
        return;
    bool reaches_end = last >= file->page_limit - 1;
    if (reaches_end)
        last = file->page_limit - 1;
    access_drain_own(&file->pool->accesses);
    bool is_short = last - first < file->resident || first == last;
    bool has_yielded = (is_short ? discard_by_lookup : discard_by_walk)(file, first, last);
    /* Otherwise pages may have arrived meanwhile, which the next discard must find (rule F6). */
    if (reaches_end && !has_yielded)
        residents_lower_limit(file, first);
}

void victims_free_idle(bufpool_file *file, bool dirty_too, size_t keep)
{
    bufpool *pool = file->pool;
    access_drain_own(&pool->accesses);
    file_walk walk = residents_walk(&pool->residents, file);
    for (bufpool_frame *frame; (frame = file_walk_next(&walk));) {
        uint64_t state = latch_count_pins(&pool->latches, frame);
        if (!(state & FRAME_BUSY) && (!(state & FRAME_DIRTY) || dirty_too))
            victims_try_free(pool, frame, state, LEAVING_DROPPED);
        if (file->resident <= keep)
            walk.most_frames = 0;
    }
}

void victims_withhold(bufpool *pool, bufpool_frame *frame, uint64_t state)
{
    ASSERT_POOL_LOCKED(F2, &pool->lock);
    PAUSE_POINT("victims: a frame was found busy");
    if (!frame_try_withhold(frame, state))
        return;
    tiers_set_withheld(&pool->tiers, frame, true);
    pool->withheld_overflow_bytes += overflow_cost(frame, state);
}

/* The frame may have moved on since the caller let go of it, so only its present state counts. */
void victims_settle(bufpool *pool, bufpool_frame *frame)
{
    ASSERT_POOL_LOCKED(F2, &pool->lock);
    for (uint64_t state; frame_needs_settling(state = frame_state(frame));) {
        if (state & FRAME_DETACHED) {
            if (frame_try_free(frame, state))
                residents_release(&pool->residents, frame, true);
        } else if (frame_try_stop_withholding(frame, state)) {
            tiers_set_withheld(&pool->tiers, frame, false);
            pool->withheld_overflow_bytes -= overflow_cost(frame, state);
        }
    }
    /* Whoever waits for I/O to make room need not wait any longer. */
    lock_announce_io(&pool->lock);
}

void victims_end_io(bufpool *pool, bufpool_frame *frame, uint64_t state)
{
    latch_wake(&pool->latches, frame, state);
    if (frame_needs_settling(state))
        victims_settle(pool, frame);
}

void victims_abandon_load(bufpool *pool, bufpool_frame *frame)
{
    if (frame_state(frame) & FRAME_RESIDENT)
        victims_discard(pool, frame);
    victims_end_io(pool, frame, frame_abandon_load(frame));
}

void victims_recover(bufpool *pool)
{
    bufpool_frame *frame;
    for (uint32_t slot = 0; (frame = slots_next_used(&pool->residents.slots, &slot));) {
        uint64_t state = frame_state(frame);
        if (state & FRAME_WRITER_WAITING)
            frame_withdraw_writer(frame);
        if (state & FRAME_LOADING)
            victims_abandon_load(pool, frame);
        else if (state & FRAME_WRITING)
            victims_end_io(pool, frame, frame_end_write(frame, false));
        else
            victims_settle(pool, frame);
    }
}
