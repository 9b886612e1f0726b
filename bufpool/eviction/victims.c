#include "bufpool/eviction/victims.h"

/* `state` is the frame's last as a resident. */
static void unlink_frame(victims *self, bufpool_frame *frame, uint64_t state, leaving why)
{
    residents_remove(self->residents, frame, state & FRAME_IN_USE);
    tiers_remove(self->tiers, frame, state & FRAME_WITHHELD, why == LEAVING_EVICTED);
    self->counts.evictions += why != LEAVING_DROPPED;
    self->counts.prefetches_unused += (state & FRAME_PREFETCHED) != 0;
    if (state & FRAME_WAITERS)
        latch_wake(self->latches, frame);
}

bool victims_try_free(victims *self, bufpool_frame *frame, uint64_t state, leaving why)
{
    if (!frame_swap(frame, &state, frame_freed(state)))
        return false;
    unlink_frame(self, frame, state, why);
    residents_release(self->residents, frame, false);
    return true;
}

void victims_discard(victims *self, bufpool_frame *frame)
{
    const uint64_t dropped =
        FRAME_RESIDENT | FRAME_WITHHELD | FRAME_DIRTY | FRAME_WAITERS | FRAME_WRITER_WAITING;
    while (frame) {
        uint64_t state = victims_inspect(self, frame);
        if (!(state & FRAME_IN_USE)) {
            if (victims_try_free(self, frame, state, LEAVING_DROPPED))
                return;
        } else if (frame_swap(frame, &state, (state & ~dropped) | FRAME_DETACHED)) {
            unlink_frame(self, frame, state, LEAVING_DROPPED);
            return;
        }
    }
}

/* Probes a short range, and walks the group's frames for a long one. */
static void discard_within(victims *self, frame_group *group, bufpool_page_id first,
                           bufpool_page_id last)
{
    if (last - first < group->resident) {
        for (bufpool_page_id id = first; id <= last; id++)
            victims_discard(self, victims_find(self, group, id));
        return;
    }
    for (bufpool_frame *frame = residents_next(self->residents, group, NULL), *next; frame;
         frame = next) {
        next = residents_next(self->residents, group, frame);
        if (frame_page(frame) >= first && frame_page(frame) <= last)
            victims_discard(self, frame);
    }
}

void victims_discard_range(victims *self, frame_group *group, bufpool_page_id first,
                           bufpool_page_id last)
{
    if (first > last || first >= group->page_limit)
        return;
    size_t before = group->resident;
    bufpool_page_id highest = group->page_limit - 1;
    access_drain_own(self->accesses);
    discard_within(self, group, first, last < highest ? last : highest);
    if (last >= highest)
        group_lower_limit(group, first);
    if (!group->copies && !group->unevictable)
        self->counts.discards += before - group->resident;
}

void victims_free_idle(victims *self, frame_group *group, bool dirty_too)
{
    access_drain_own(self->accesses);
    for (bufpool_frame *frame = residents_next(self->residents, group, NULL), *next; frame;
         frame = next) {
        next = residents_next(self->residents, group, frame);
        uint64_t state = victims_inspect(self, frame);
        if (!(state & FRAME_BUSY) && (!(state & FRAME_DIRTY) || dirty_too))
            victims_try_free(self, frame, state, LEAVING_DROPPED);
    }
}

void victims_withhold(victims *self, bufpool_frame *frame, uint64_t state)
{
    if (frame_swap(frame, &state, state | FRAME_WITHHELD))
        tiers_set_withheld(self->tiers, frame, true);
}

/* The frame may have moved on since the caller let go of it, so only its present state counts. */
void victims_settle(victims *self, bufpool_frame *frame)
{
    for (uint64_t state = frame_state(frame); frame_needs_settling(state);) {
        if (state & FRAME_DETACHED) {
            atomic_store_explicit(&frame->state, frame_freed(state), memory_order_release);
            residents_release(self->residents, frame, true);
            break;
        }
        if (frame_swap(frame, &state, state & ~FRAME_WITHHELD)) {
            tiers_set_withheld(self->tiers, frame, false);
            break;
        }
    }
    /* Whoever waits for I/O to make room need not wait any longer. */
    if (self->residents->frames_in_io)
        lock_announce_io(self->latches->lock);
}

void victims_end_io(victims *self, bufpool_frame *frame, uint64_t flags)
{
    if (frame_needs_settling(latch_clear(self->latches, frame, flags)))
        victims_settle(self, frame);
}

void victims_recover(victims *self)
{
    table_unlock_all(&self->residents->table);
    for (uint32_t slot = 0; slot < self->residents->slots.count; slot++) {
        bufpool_frame *frame = slots_frame(&self->residents->slots, slot);
        uint64_t state = frame_state(frame);
        if (state & FRAME_WRITER_WAITING)
            frame->state &= ~FRAME_WRITER_WAITING;
        if (state & FRAME_LOADING) {
            if (state & FRAME_RESIDENT)
                victims_discard(self, frame);
            victims_end_io(self, frame, FRAME_LOADING | FRAME_PINNED);
        } else if (state & FRAME_WRITING) {
            atomic_fetch_or(&frame->state, FRAME_DIRTY);
            victims_end_io(self, frame, FRAME_WRITING);
        } else {
            victims_settle(self, frame);
        }
    }
}
