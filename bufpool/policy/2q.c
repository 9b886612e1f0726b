/* 2q: Johnson and Shasha's full 2Q. A new page waits in a probation FIFO, where hits do not count.
 * Only a page that comes back soon after leaving it enters the main LRU. */
#include "bufpool/policy/array.h"
#include "bufpool/policy/history.h"
#include "bufpool/policy/rule.h"

enum { PROBATION, MAIN };

typedef struct two_queue {
    policy base;
    uint64_t *keys;
    history evicted;
} two_queue;

static size_t probation_share(const policy *base)
{
    return base->capacity / 4;
}

static size_t history_limit(const policy *base)
{
    return base->capacity / 2;
}

static bool two_queue_reserve(policy *base, size_t count)
{
    two_queue *self = (two_queue *)base;
    return array_resize(&self->keys, count, sizeof *self->keys);
}

static void two_queue_renumber(policy *base, uint32_t former, uint32_t slot)
{
    two_queue *self = (two_queue *)base;
    self->keys[slot] = self->keys[former];
}

static void two_queue_destroy(policy *base)
{
    two_queue *self = (two_queue *)base;
    free(self->keys);
    history_free(&self->evicted);
}

static void two_queue_capacity_changed(policy *base)
{
    history_lower_limit(&((two_queue *)base)->evicted, history_limit(base));
}

static void two_queue_admit(policy *base, uint32_t slot, uint64_t key)
{
    two_queue *self = (two_queue *)base;
    self->keys[slot] = key;
    bool returning = history_take(&self->evicted, key, NULL, history_limit(base));
    queues_append(&base->queues, returning ? MAIN : PROBATION, slot);
}

static void two_queue_access(policy *base, uint32_t slot)
{
    if (base->queues.nodes[slot].queue == MAIN)
        queues_renew(&base->queues, MAIN, slot);
}

static uint32_t two_queue_victim(policy *base)
{
    if (base->queues.lengths[PROBATION] > probation_share(base))
        return queues_victim(&base->queues, PROBATION, MAIN);
    return queues_victim(&base->queues, MAIN, PROBATION);
}

static void two_queue_leave(policy *base, uint32_t slot, bool evicted)
{
    two_queue *self = (two_queue *)base;
    if (evicted && base->queues.nodes[slot].queue == PROBATION)
        history_add(&self->evicted, self->keys[slot], NULL, history_limit(base));
}

static size_t two_queue_memory_bytes(const policy *base)
{
    const two_queue *self = (const two_queue *)base;
    return base->queues.room * sizeof *self->keys + history_memory_bytes(&self->evicted);
}

const policy_rule rule_2q = {
    .name = "2q",
    .size = sizeof(two_queue),
    .queue_names = {"probation", "main"},
    .admit = two_queue_admit,
    .access = two_queue_access,
    .victim = two_queue_victim,
    .renumber = two_queue_renumber,
    .reserve = two_queue_reserve,
    .destroy = two_queue_destroy,
    .capacity_changed = two_queue_capacity_changed,
    .leave = two_queue_leave,
    .memory_bytes = two_queue_memory_bytes,
};
