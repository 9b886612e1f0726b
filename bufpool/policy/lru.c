/* lru: the least recently used page goes first. */
#include "bufpool/policy/rule.h"

enum { RECENCY };

static void lru_admit(policy *self, uint32_t slot, uint64_t key)
{
    (void)key;
    queues_append(&self->queues, RECENCY, slot);
}

static void lru_access(policy *self, uint32_t slot)
{
    queues_renew(&self->queues, RECENCY, slot);
}

static uint32_t lru_victim(policy *self)
{
    return queues_first_evictable(&self->queues, RECENCY);
}

const policy_rule rule_lru = {
    .name = "lru",
    .size = sizeof(policy),
    .queue_names = {"lru"},
    .admit = lru_admit,
    .access = lru_access,
    .victim = lru_victim,
};
