#include "bufpool/eviction/admission.h"

#include "bufpool/base/error.h"

/* One step towards more room. BUFPOOL_FULL has no message. Sets `*unlocked` if it may have let go
 * of the lock. */
static inline bufpool_status evict_step(admission *self, const newcomer *page, bool *unlocked)
{
    bufpool_frame *frame = tiers_victim(self->tiers, page->transient);
    if (!frame) {
        if (!self->residents->frames_in_io || page->no_wait)
            return BUFPOOL_FULL;
        *unlocked = true;
        lock_await_io(self->lock);
        return BUFPOOL_OK;
    }

    uint64_t state = victims_inspect(self->victims, frame);
    if (state & FRAME_BUSY) {
        /* Prefetching has used up its allowance, and going further would push hot pages out. */
        if (page->no_wait && (state & FRAME_LOADING) && (state & FRAME_PREFETCHED))
            return BUFPOOL_FULL;
        victims_withhold(self->victims, frame, state);
    } else if ((state & FRAME_DIRTY) && frame_group_of(frame)->store) {
        *unlocked = true;
        return page->no_wait ? BUFPOOL_FULL : self->write(self->write_context, frame, state);
    } else if (victims_try_free(self->victims, frame, state, LEAVING_EVICTED)) {
        tiers_retry_unwritable(self->tiers);
    }
    return BUFPOOL_OK;
}

static void displace(admission *self, bufpool_frame *frame, bool may_write)
{
    residents *pages = self->residents;
    for (uint64_t state;
         frame->tier != TIER_NONE && frame->tier != TIER_UNEVICTABLE &&
         memory_is_surplus(&pages->memory, *slots_slab(&pages->slots, frame->slot)) &&
         !((state = victims_inspect(self->victims, frame)) & FRAME_BUSY);) {
        if (!(state & FRAME_DIRTY) || !frame_group_of(frame)->store)
            victims_try_free(self->victims, frame, state, LEAVING_DISPLACED);
        else if (!may_write || frame->tier == TIER_UNWRITABLE ||
                 self->write(self->write_context, frame, state) != BUFPOOL_OK)
            break;
    }
}

/* Evicts by address and not by rank, since a mapping can go only when all its pages have. */
static void vacate_surplus(admission *self, bool may_write)
{
    residents *pages = self->residents;
    if (!memory_has_surplus(&pages->memory))
        return;
    latch_collect_all(self->victims->latches);
    for (uint32_t slot = 0; slot < pages->slots.count; slot++) {
        bufpool_frame *frame = slots_frame(&pages->slots, slot);
        if ((frame_state(frame) & FRAME_PINNED) || frame->tier == TIER_UNEVICTABLE)
            memory_keep(&pages->memory, *slots_slab(&pages->slots, slot));
    }
    memory_choose_surplus(&pages->memory);
    for (uint32_t slot = 0; slot < pages->slots.count; slot++)
        displace(self, slots_frame(&pages->slots, slot), may_write);
    residents_trim(pages);
}

__attribute__((noinline)) static void follow_size(admission *self, const newcomer *page,
                                                  uint64_t size)
{
    if (size != self->residents->size) {
        residents_set_size(self->residents, size);
        tiers_reckon_capacity(self->tiers, page->group->frame_cost);
    }
    if (size < self->budget.bytes)
        vacate_surplus(self, !page->no_wait);
}

void admission_set_budget(admission *self, uint64_t bytes)
{
    residents_set_size(self->residents, budget_set(&self->budget, self->residents, bytes));
}

static bufpool_status report_full(const admission *self, const frame_group *group)
{
    if (group->frame_cost > self->residents->size)
        return bufpool_error_set(BUFPOOL_FULL, "pool full: %llu bytes cannot hold a page of %zu",
                                 (unsigned long long)self->residents->size, group->page_size);
    return bufpool_error_set(BUFPOOL_FULL, "pool full: every frame is pinned");
}

static bufpool_frame *take_blank(admission *self, const frame_group *group)
{
    frame_slots *slots = &self->residents->slots;
    bool has_slot = !slots_are_exhausted(slots) ||
                    (policy_reserve(self->tiers->policy, (size_t)slots->count + SLOTS_PER_BLOCK) ==
                         BUFPOOL_OK &&
                     residents_grow(self->residents));
    return has_slot ? residents_take_blank(self->residents, group) : NULL;
}

/* As admission_admit, but sets `*refused` if the system has no memory for the frame. */
static inline bufpool_status try_to_admit(admission *self, const newcomer *page,
                                          bufpool_frame **out, bool *refused)
{
    frame_group *group = page->group;
    residents *pages = self->residents;
    bufpool_status status = BUFPOOL_OK;
    for (bool unlocked = true;;) {
        if (unlocked && residents_find(pages, group, page->page))
            return BUFPOOL_OK;
        if (page->must_be_allocated && space_is_deallocated(group->space, page->page))
            return error_deallocated(page->page);
        if (status != BUFPOOL_OK || group->unevictable ||
            residents_have_room(pages, group->frame_cost))
            break;
        if (!page->transient)
            policy_announce(self->tiers->policy, page_key(group, page->page));
        unlocked = false;
        status = group->frame_cost > pages->size ? BUFPOOL_FULL : evict_step(self, page, &unlocked);
    }
    /* Pinned pages may exceed a size that was reduced for the host's sake, up to the budget. */
    bool within_budget = status == BUFPOOL_FULL && !page->no_wait &&
                         pages->used_bytes + group->frame_cost <= self->budget.bytes;
    if (status != BUFPOOL_OK && !page->may_overflow && !within_budget)
        return status == BUFPOOL_FULL ? report_full(self, group) : status;

    bufpool_frame *frame = take_blank(self, group);
    *refused = !frame;
    if (!frame)
        return BUFPOOL_OK;
    if (!residents_install(pages, frame, group, page->page, page->flags)) {
        residents_release(pages, frame, false);
        return BUFPOOL_OK;
    }
    residents_enlist(pages, frame);
    tiers_admit(self->tiers, frame, page->transient);
    /* Withheld, so that its unpin comes back here and returns the overflow. */
    if (status != BUFPOOL_OK)
        victims_withhold(self->victims, frame, victims_inspect(self->victims, frame));
    *out = frame;
    return BUFPOOL_OK;
}

/* The first refusal of memory shrinks the pool. Each later one evicts a page, until memory of the
 * right size comes free. */
bufpool_status admission_admit(admission *self, newcomer page, bufpool_frame **out)
{
    *out = NULL;
    if (page.page == BUFPOOL_INVALID_PAGE)
        return bufpool_error_set(BUFPOOL_INVALID, "the page id is invalid");
    page.transient |= page.group->copies;
    access_drain_own(self->victims->accesses);
    if (budget_spend(&self->budget, page.group->frame_cost))
        follow_size(self, &page, budget_review(&self->budget));

    for (bool is_first = true, unlocked;; is_first = false) {
        bool refused = false;
        bufpool_status status = try_to_admit(self, &page, out, &refused);
        if (!refused)
            return status;
        if (is_first)
            follow_size(self, &page, budget_note_refusal(&self->budget));
        else if (evict_step(self, &page, &unlocked) != BUFPOOL_OK)
            return error_no_memory();
    }
}

bufpool_status admission_replace(admission *self, newcomer page, bufpool_frame **out)
{
    bufpool_status status;
    while ((status = admission_admit(self, page, out)) == BUFPOOL_OK && !*out)
        victims_discard(self->victims, victims_find(self->victims, page.group, page.page));
    return status;
}

bufpool_status admission_shed_overflow(admission *self)
{
    if (residents_have_room(self->residents, 0))
        return BUFPOOL_OK;
    access_drain_own(self->victims->accesses);
    bufpool_status status = BUFPOOL_OK;
    for (bool unlocked; status == BUFPOOL_OK && !residents_have_room(self->residents, 0);)
        status = evict_step(self, &(newcomer){0}, &unlocked);
    residents_trim(self->residents);
    return status == BUFPOOL_FULL ? BUFPOOL_OK : status;
}
