/* lru-2: O'Neil, O'Neil and Weikum's rule for K = 2, with their retained information. Pages with
 * one access go first, oldest first; then the page whose last access but one is oldest. The latest
 * access of about a poolful of evicted pages is remembered, so one that returns has two.
 *
 * A cold page's only access is its admission, so the cold queue is in order. The evictable hot
 * pages are in a heap. An access can only raise a rank, so a hit leaves the heap alone, and an
 * entry is corrected when it surfaces. */
#include "bufpool/policy/array.h"
#include "bufpool/policy/ghosts.h"
#include "bufpool/policy/rule.h"

enum { COLD, HOT };

/* Packed, to keep the pool's metadata under 5%. */
typedef struct __attribute__((packed, aligned(4))) page_record {
    uint64_t key, latest;
    uint32_t gap; /* from the access before the latest, saturating; 0 for a cold page */
} page_record;

typedef struct lru_2 {
    policy base;
    uint64_t now; /* counts requests */
    page_record *pages;
    heap hot;
    ghosts evicted;
    size_t most_held; /* bounds the history of a pool that memory keeps below its capacity */
} lru_2;

static uint64_t hot_rank(const void *self, uint32_t slot)
{
    const page_record *page = &((const lru_2 *)self)->pages[slot];
    return page->latest - page->gap;
}

static void lru_2_access(policy *base, uint32_t slot)
{
    lru_2 *self = (lru_2 *)base;
    page_record *page = &self->pages[slot];
    bool was_cold = !page->gap;
    uint64_t gap = ++self->now - page->latest;
    page->gap = gap < UINT32_MAX ? (uint32_t)gap : UINT32_MAX;
    page->latest = self->now;
    if (!was_cold)
        return;
    queues_move(&base->queues, HOT, slot);
    if (!base->queues.nodes[slot].pinned)
        heap_push(&self->hot, slot, hot_rank(self, slot));
}

static void lru_2_capacity_changed(policy *base)
{
    ghosts_limit(&((lru_2 *)base)->evicted, base->capacity);
}

static void lru_2_announce(policy *base, uint64_t key)
{
    ghosts_prefetch(&((lru_2 *)base)->evicted, key);
}

static void lru_2_admit(policy *base, uint32_t slot, uint64_t key)
{
    lru_2 *self = (lru_2 *)base;
    queues_append(&base->queues, COLD, slot);
    ghost past;
    if (ghosts_take(&self->evicted, key, &past)) {
        /* A ghost's time has 32 bits, so an age beyond that is taken for a lesser one. */
        uint32_t age = (uint32_t)self->now - past.last_use;
        self->pages[slot] = (page_record){.key = key, .latest = self->now - age};
        lru_2_access(base, slot);
    } else {
        self->pages[slot] = (page_record){.key = key, .latest = ++self->now};
    }
}

static void lru_2_evictable_changed(policy *base, uint32_t slot, bool evictable)
{
    lru_2 *self = (lru_2 *)base;
    if (!self->pages[slot].gap)
        return;
    if (evictable)
        heap_push(&self->hot, slot, hot_rank(self, slot));
    else
        heap_remove(&self->hot, self->hot.positions[slot]);
}

static uint32_t lru_2_victim(policy *base)
{
    lru_2 *self = (lru_2 *)base;
    uint32_t cold = queues_first_evictable(&base->queues, COLD);
    if (cold != POLICY_NO_SLOT)
        return cold;
    for (;;) {
        heap_entry top = self->hot.entries[0];
        if (hot_rank(self, top.slot) == top.rank)
            return top.slot;
        heap_rerank(&self->hot, 0, hot_rank(self, top.slot));
    }
}

static void lru_2_leave(policy *base, uint32_t slot, bool evicted)
{
    lru_2 *self = (lru_2 *)base;
    const page_record *page = &self->pages[slot];
    if (page->gap)
        heap_remove(&self->hot, self->hot.positions[slot]);
    if (!evicted)
        return;
    size_t held = base->queues.lengths[COLD] + base->queues.lengths[HOT];
    if (held > self->most_held)
        self->most_held = held;
    size_t poolful = base->capacity < self->most_held ? base->capacity : self->most_held;
    ghosts_fit(&self->evicted, poolful);
    ghosts_add(&self->evicted, page->key, (ghost){.last_use = (uint32_t)page->latest, .uses = 1});
}

static void lru_2_list(const policy *base, policy_visitor *visit, void *context)
{
    queues_list(&base->queues, COLD, "cold", visit, context);
    queues_list_ranked(&base->queues, HOT, "hot", hot_rank, base, visit, context);
}

static bool lru_2_reserve(policy *base, size_t count)
{
    lru_2 *self = (lru_2 *)base;
    return array_resize(&self->pages, count, sizeof *self->pages) &&
           heap_reserve(&self->hot, count, true);
}

static void lru_2_renumber(policy *base, uint32_t former, uint32_t slot)
{
    lru_2 *self = (lru_2 *)base;
    self->pages[slot] = self->pages[former];
    if (self->pages[slot].gap)
        heap_renumber(&self->hot, former, slot);
}

static void lru_2_destroy(policy *base)
{
    lru_2 *self = (lru_2 *)base;
    free(self->pages);
    heap_free(&self->hot);
    ghosts_free(&self->evicted);
}

static size_t lru_2_memory_bytes(const policy *base)
{
    const lru_2 *self = (const lru_2 *)base;
    return base->queues.room * sizeof *self->pages + heap_memory_bytes(&self->hot) +
           ghosts_memory_bytes(&self->evicted);
}

const policy_rule rule_lru_2 = {
    .name = "lru-2",
    .size = sizeof(lru_2),
    .admit = lru_2_admit,
    .access = lru_2_access,
    .victim = lru_2_victim,
    .renumber = lru_2_renumber,
    .reserve = lru_2_reserve,
    .destroy = lru_2_destroy,
    .capacity_changed = lru_2_capacity_changed,
    .announce = lru_2_announce,
    .evictable_changed = lru_2_evictable_changed,
    .leave = lru_2_leave,
    .list = lru_2_list,
    .memory_bytes = lru_2_memory_bytes,
};
