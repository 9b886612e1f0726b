/* 2q-simple: a FIFO of the pages fetched once, which is emptied before an LRU of the others. */
#include "bufpool/policy/rule.h"

enum { FIFO, LRU };

static void simple_admit(policy *self, uint32_t slot, uint64_t key)
{
    (void)key;
    queues_append(&self->queues, FIFO, slot);
}

static void simple_access(policy *self, uint32_t slot)
{
    queues_move(&self->queues, LRU, slot);
}

static uint32_t simple_victim(policy *self)
{
    return queues_victim(&self->queues, FIFO, LRU);
}

const policy_rule rule_2q_simple = {
    .name = "2q-simple",
    .size = sizeof(policy),
    .queue_names = {"fifo", "lru"},
    .admit = simple_admit,
    .access = simple_access,
    .victim = simple_victim,
};
