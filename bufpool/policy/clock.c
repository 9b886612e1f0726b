/* clock: the hand clears reference bits, and takes the first page whose bit is clear.
 *
 * The ring is a queue with the hand at its front. A pinned page that the hand skips keeps its bit,
 * and is the first to be looked at once it is unpinned. */
#include "bufpool/policy/rule.h"

enum { RING };

static void clock_access(policy *self, uint32_t slot)
{
    self->queues.nodes[slot].mark = 1;
}

static void clock_admit(policy *self, uint32_t slot, uint64_t key)
{
    (void)key;
    queues_append(&self->queues, RING, slot);
    clock_access(self, slot);
}

static uint32_t clock_victim(policy *self)
{
    for (;;) {
        uint32_t slot = queues_first_evictable(&self->queues, RING);
        if (!self->queues.nodes[slot].mark ||
            (self->is_pinned && self->is_pinned(self->owner, slot)))
            return slot;
        self->queues.nodes[slot].mark = 0;
        queues_renew(&self->queues, RING, slot);
    }
}

const policy_rule rule_clock = {
    .name = "clock",
    .size = sizeof(policy),
    .queue_names = {"clock"},
    .admit = clock_admit,
    .access = clock_access,
    .victim = clock_victim,
};
