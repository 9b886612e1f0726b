/* clock: the hand clears reference bits, and takes the first unpinned page whose bit is clear.
 *
 * The ring is a queue with the hand at its front. A pinned page that the hand skips keeps its bit,
 * and is the first to be looked at once it is unpinned. With the option clear_pinned it is passed
 * like any other instead: it loses its bit, and waits for the hand's next round. */
#include "bufpool/policy/rule.h"

enum { OPTION_CLEAR_PINNED };
enum { RING };

typedef struct clock_ring {
    policy base;
    int32_t scout; /* any node of the ring; see victim_clearing_pinned */
} clock_ring;

static void clock_access(policy *self, uint32_t slot)
{
    self->queues.nodes[slot].mark = 1;
}

static void clock_admit(policy *self, uint32_t slot, uint64_t key)
{
    (void)key;
    if (self->queues.lengths[RING] == 0)
        ((clock_ring *)self)->scout = (int32_t)slot;
    queues_append(&self->queues, RING, slot);
    clock_access(self, slot);
}

static bool has_untold_pin(const policy *self, uint32_t slot)
{
    return self->is_pinned && self->is_pinned(self->owner, slot);
}

static void pass(policy *self, uint32_t slot)
{
    self->queues.nodes[slot].mark = 0;
    queues_renew(&self->queues, RING, slot);
}

static uint32_t victim_skipping_pinned(policy *self)
{
    for (;;) {
        uint32_t slot = queues_first_evictable(&self->queues, RING);
        if (!self->queues.nodes[slot].mark || has_untold_pin(self, slot))
            return slot;
        pass(self, slot);
    }
}

/* The hand must stay still if every page is pinned, which the owner may not have told us yet. So
 * the scout first finds one page that is not. It resumes where it stopped, so that learning of n
 * pins takes n steps in all. */
static uint32_t victim_clearing_pinned(clock_ring *self)
{
    const queue_node *nodes = self->base.queues.nodes;
    while (self->scout < 0 || nodes[self->scout].pinned)
        self->scout = nodes[self->scout].next;
    if (has_untold_pin(&self->base, (uint32_t)self->scout))
        return (uint32_t)self->scout;
    for (;;) {
        uint32_t slot = queues_front(&self->base.queues, RING);
        if (!nodes[slot].mark && !nodes[slot].pinned)
            return slot;
        pass(&self->base, slot);
    }
}

static uint32_t clock_victim(policy *self)
{
    return self->options[OPTION_CLEAR_PINNED] ? victim_clearing_pinned((clock_ring *)self)
                                              : victim_skipping_pinned(self);
}

static void clock_leave(policy *base, uint32_t slot, bool evicted)
{
    (void)evicted;
    clock_ring *self = (clock_ring *)base;
    if (self->scout == (int32_t)slot)
        self->scout = base->queues.nodes[slot].next;
}

static void clock_renumber(policy *base, uint32_t former, uint32_t slot)
{
    clock_ring *self = (clock_ring *)base;
    if (self->scout == (int32_t)former)
        self->scout = (int32_t)slot;
}

const policy_rule rule_clock = {
    .name = "clock",
    .size = sizeof(clock_ring),
    .options = {[OPTION_CLEAR_PINNED] = {"clear_pinned", .most = 1}},
    .queue_names = {"clock"},
    .admit = clock_admit,
    .access = clock_access,
    .victim = clock_victim,
    .renumber = clock_renumber,
    .leave = clock_leave,
};
