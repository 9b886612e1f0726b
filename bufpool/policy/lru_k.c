/* lru-k: O'Neil, O'Neil and Weikum's rule. The page whose K-th latest access is oldest goes first;
 * before all those, the pages with fewer than K accesses, by their earliest.
 *
 * An access can only raise a page's rank. So a hit leaves the heap alone, and an entry is corrected
 * when it surfaces. The heap holds the evictable slots; the queue only lists the resident ones. */
#include "bufpool/policy/array.h"
#include "bufpool/policy/history.h"
#include "bufpool/policy/rule.h"

enum { OPTION_K, OPTION_CORRELATED, OPTION_HISTORY };
enum { RESIDENT };

#define HAS_K_ACCESSES (UINT64_C(1) << 63)

typedef struct lru_k {
    policy base;
    uint64_t now;    /* counts requests */
    uint64_t *times; /* K for each slot, latest first; 0 for an access that has not happened */
    uint64_t *keys;
    heap order;
    history evicted;
} lru_k;

static uint64_t *times_of(const lru_k *self, uint32_t slot)
{
    return &self->times[(size_t)slot * self->base.options[OPTION_K]];
}

static uint64_t rank_of(const lru_k *self, uint32_t slot)
{
    const uint64_t *times = times_of(self, slot);
    size_t last = self->base.options[OPTION_K] - 1;
    if (times[last])
        return HAS_K_ACCESSES | times[last];
    while (!times[last])
        last--;
    return times[last];
}

static bool lru_k_reserve(policy *base, size_t count)
{
    lru_k *self = (lru_k *)base;
    self->evicted.words = base->options[OPTION_K];
    return array_resize(&self->times, count, base->options[OPTION_K] * sizeof *self->times) &&
           array_resize(&self->keys, count, sizeof *self->keys) &&
           heap_reserve(&self->order, count, true);
}

static void lru_k_renumber(policy *base, uint32_t former, uint32_t slot)
{
    lru_k *self = (lru_k *)base;
    memcpy(times_of(self, slot), times_of(self, former),
           base->options[OPTION_K] * sizeof *self->times);
    self->keys[slot] = self->keys[former];
    heap_renumber(&self->order, former, slot);
}

static void lru_k_destroy(policy *base)
{
    lru_k *self = (lru_k *)base;
    free(self->times);
    free(self->keys);
    heap_free(&self->order);
    history_free(&self->evicted);
}

static void lru_k_access(policy *base, uint32_t slot)
{
    lru_k *self = (lru_k *)base;
    uint64_t *times = times_of(self, slot);
    uint64_t time = ++self->now;
    /* Measured from the last access that counted, or a page in constant use would never have two.
     */
    if (times[0] && time - times[0] <= base->options[OPTION_CORRELATED])
        return;
    for (size_t i = 0; i < base->options[OPTION_K]; i++) {
        uint64_t older = times[i];
        times[i] = time;
        time = older;
    }
}

static void lru_k_admit(policy *base, uint32_t slot, uint64_t key)
{
    lru_k *self = (lru_k *)base;
    uint64_t *times = times_of(self, slot);
    self->keys[slot] = key;
    if (!history_take(&self->evicted, key, times, base->options[OPTION_HISTORY]))
        memset(times, 0, base->options[OPTION_K] * sizeof *times);
    lru_k_access(base, slot);
    queues_append(&base->queues, RESIDENT, slot);
    heap_push(&self->order, slot, rank_of(self, slot));
}

static void lru_k_evictable_changed(policy *base, uint32_t slot, bool evictable)
{
    lru_k *self = (lru_k *)base;
    if (evictable)
        heap_push(&self->order, slot, rank_of(self, slot));
    else
        heap_remove(&self->order, self->order.positions[slot]);
}

static uint32_t lru_k_victim(policy *base)
{
    lru_k *self = (lru_k *)base;
    for (;;) {
        heap_entry top = self->order.entries[0];
        uint64_t rank = rank_of(self, top.slot);
        if (rank == top.rank)
            return top.slot;
        heap_rerank(&self->order, 0, rank);
    }
}

static void lru_k_leave(policy *base, uint32_t slot, bool evicted)
{
    lru_k *self = (lru_k *)base;
    heap_remove(&self->order, self->order.positions[slot]);
    if (evicted)
        history_add(&self->evicted, self->keys[slot], times_of(self, slot),
                    base->options[OPTION_HISTORY]);
}

typedef struct listing {
    const lru_k *policy;
    policy_visitor *visit;
    void *context;
} listing;

static void report_slot(void *context, uint32_t slot, const char *queue)
{
    (void)queue;
    const listing *list = context;
    list->visit(list->context, slot, rank_of(list->policy, slot) & HAS_K_ACCESSES ? "hot" : "cold");
}

static uint64_t listed_rank(const void *self, uint32_t slot)
{
    return rank_of(self, slot);
}

static void lru_k_list(const policy *base, policy_visitor *visit, void *context)
{
    listing list = {(const lru_k *)base, visit, context};
    queues_list_ranked(&base->queues, RESIDENT, NULL, listed_rank, base, report_slot, &list);
}

static size_t lru_k_memory_bytes(const policy *base)
{
    const lru_k *self = (const lru_k *)base;
    return base->queues.room * (base->options[OPTION_K] + 1) * sizeof(uint64_t) +
           heap_memory_bytes(&self->order) + history_memory_bytes(&self->evicted);
}

const policy_rule rule_lru_k = {
    .name = "lru-k",
    .size = sizeof(lru_k),
    .options =
        {
            [OPTION_K] = {"k", .least = 1, .most = 64, .initial = 2},
            [OPTION_CORRELATED] = {"correlated", .most = 1000000000, .scales = true},
            [OPTION_HISTORY] = {"history", .most = 1000000000, .scales = true},
        },
    .admit = lru_k_admit,
    .access = lru_k_access,
    .victim = lru_k_victim,
    .renumber = lru_k_renumber,
    .reserve = lru_k_reserve,
    .destroy = lru_k_destroy,
    .evictable_changed = lru_k_evictable_changed,
    .leave = lru_k_leave,
    .list = lru_k_list,
    .memory_bytes = lru_k_memory_bytes,
};
