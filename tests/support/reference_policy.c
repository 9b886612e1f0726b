#include "tests/support/reference_policy.h"

#include "bufpool/policy/ghosts.h"
#include "tests/support/suite.h"

#include <stdlib.h>
#include <string.h>

#define MOST_SLOTS 4096
#define MOST_REMEMBERED 4096
#define MOST_K 8

typedef enum rule { LRU, CLOCK, SIMPLE_2Q, FULL_2Q, LRU_K, LRU_2, RULE_COUNT } rule;

static const struct {
    const char *name, *queues[2];
} rules[RULE_COUNT] = {{"lru", {"lru"}},
                       {"clock", {"clock"}},
                       {"2q-simple", {"fifo", "lru"}},
                       {"2q", {"probation", "main"}},
                       {"lru-k", {"cold", "hot"}},
                       {"lru-2", {"cold", "hot"}}};

/* Pages are ranked by queue, then by time. */
typedef struct page {
    uint64_t key, time;
    int queue;
    bool resident, pinned, referenced;
    uint64_t accesses[MOST_K]; /* earliest first */
    size_t access_count;
} page;

struct reference_policy {
    rule rule;
    size_t capacity, k, correlated, history;
    bool clear_pinned;
    uint64_t now;
    page slots[MOST_SLOTS], remembered[MOST_REMEMBERED];
    size_t slot_count, remembered_count;
    /* Which pages lru-2 forgets depends on their hashes, so its model has the same table. */
    ghosts retained;
    size_t most_held;
};

static size_t option(const char *text, const char *prefix, size_t initial)
{
    const char *found = strstr(text, prefix);
    return found ? strtoul(found + strlen(prefix), NULL, 10) : initial;
}

reference_policy *reference_policy_create(const char *text, size_t capacity)
{
    reference_policy *self = calloc(1, sizeof *self);
    ck_assert_ptr_nonnull(self);
    size_t length = strcspn(text, ":");
    while (strncmp(rules[self->rule].name, text, length) != 0 || rules[self->rule].name[length])
        ck_assert_msg(++self->rule < RULE_COUNT, "there is no model of %s", text);
    self->capacity = capacity;
    self->k = option(text, "k=", 2);
    self->correlated = option(text, "correlated=", 0);
    self->history = option(text, "history=", 0);
    self->clear_pinned = option(text, "clear_pinned=", 0);
    ck_assert_uint_le(self->k, MOST_K);
    return self;
}

void reference_policy_destroy(reference_policy *self)
{
    if (self)
        ghosts_free(&self->retained);
    free(self);
}

void reference_policy_set_capacity(reference_policy *self, size_t capacity)
{
    self->capacity = capacity;
}

static size_t history_limit(const reference_policy *self)
{
    return self->rule == FULL_2Q ? self->capacity / 2 : self->history;
}

static void forget(reference_policy *self, size_t index)
{
    for (self->remembered_count--; index < self->remembered_count; index++)
        self->remembered[index] = self->remembered[index + 1];
}

static void trim_history(reference_policy *self)
{
    while (self->remembered_count > history_limit(self))
        forget(self, 0);
}

static void record_lru_k(reference_policy *self, page *used)
{
    if (used->access_count &&
        self->now - used->accesses[used->access_count - 1] <= self->correlated)
        return;
    if (used->access_count == self->k)
        memmove(used->accesses, used->accesses + 1, --used->access_count * sizeof(uint64_t));
    used->accesses[used->access_count++] = self->now;
    used->queue = used->access_count == self->k;
    used->time = used->accesses[0];
}

void reference_policy_admit(reference_policy *self, uint32_t slot, uint64_t key)
{
    assert_quietly(slot < MOST_SLOTS && !self->slots[slot].resident);
    if (slot >= self->slot_count)
        self->slot_count = slot + 1;
    page *new = &self->slots[slot];
    *new = (page){.key = key, .time = ++self->now, .resident = true, .referenced = true};
    for (size_t i = self->remembered_count; i-- > 0;) {
        if (self->remembered[i].key != key)
            continue;
        if (self->rule == LRU_K)
            *new = self->remembered[i];
        else
            new->queue = 1;
        forget(self, i);
        break;
    }
    trim_history(self);
    ghost past;
    if (ghosts_take(&self->retained, key, &past))
        new->accesses[new->access_count++] = past.last_use;
    if (self->rule == LRU_K || self->rule == LRU_2)
        record_lru_k(self, new);
}

void reference_policy_access(reference_policy *self, uint32_t slot)
{
    page *used = &self->slots[slot];
    self->now++;
    used->referenced = true;
    if (self->rule == SIMPLE_2Q)
        used->queue = 1;
    if (self->rule == LRU_K || self->rule == LRU_2)
        record_lru_k(self, used);
    else if (self->rule == LRU || used->queue == 1)
        used->time = self->now;
}

void reference_policy_set_evictable(reference_policy *self, uint32_t slot, bool evictable)
{
    self->slots[slot].pinned = !evictable;
}

static uint32_t oldest(const reference_policy *self, int queue, uint64_t after, bool any)
{
    uint32_t best = POLICY_NO_SLOT;
    for (uint32_t slot = 0; slot < self->slot_count; slot++) {
        const page *other = &self->slots[slot];
        if (other->resident && other->queue == queue && other->time > after &&
            (any || !other->pinned) &&
            (best == POLICY_NO_SLOT || other->time < self->slots[best].time))
            best = slot;
    }
    return best;
}

uint32_t reference_policy_victim(reference_policy *self)
{
    size_t on_probation = 0;
    for (size_t slot = 0; slot < self->slot_count; slot++)
        on_probation += self->slots[slot].resident && self->slots[slot].queue == 0;
    int preferred = self->rule == FULL_2Q && on_probation <= self->capacity / 4;
    for (;;) {
        uint32_t slot = oldest(self, preferred, 0, false);
        if (slot == POLICY_NO_SLOT)
            return oldest(self, !preferred, 0, false);
        if (self->clear_pinned)
            slot = oldest(self, 0, 0, true);
        if (self->rule != CLOCK || (!self->slots[slot].referenced && !self->slots[slot].pinned))
            return slot;
        self->slots[slot].referenced = false;
        self->slots[slot].time = ++self->now;
    }
}

static void retain(reference_policy *self, const page *victim)
{
    size_t held = 0;
    for (size_t slot = 0; slot < self->slot_count; slot++)
        held += self->slots[slot].resident;
    if (held > self->most_held)
        self->most_held = held;
    ghosts_fit(&self->retained,
               self->capacity < self->most_held ? self->capacity : self->most_held);
    uint64_t latest = victim->accesses[victim->access_count - 1];
    ghosts_add(&self->retained, victim->key, (ghost){.last_use = (uint32_t)latest, .uses = 1});
}

void reference_policy_evict(reference_policy *self, uint32_t slot)
{
    page *victim = &self->slots[slot];
    if (history_limit(self) && (self->rule == LRU_K || victim->queue == 0)) {
        /* The one page too many goes at the next admission, after that page has been looked up. */
        trim_history(self);
        assert_quietly(self->remembered_count < MOST_REMEMBERED);
        self->remembered[self->remembered_count++] = *victim;
    }
    if (self->rule == LRU_2)
        retain(self, victim);
    victim->resident = false;
}

bufpool_status reference_policy_remove(reference_policy *self, uint32_t slot)
{
    if (self->slots[slot].pinned)
        return BUFPOOL_PINNED;
    self->slots[slot].resident = false;
    return BUFPOOL_OK;
}

void reference_policy_list(const reference_policy *self, policy_visitor *visit, void *context)
{
    for (int queue = 0; queue < 2; queue++)
        for (uint32_t slot = oldest(self, queue, 0, true); slot != POLICY_NO_SLOT;
             slot = oldest(self, queue, self->slots[slot].time, true))
            visit(context, slot, rules[self->rule].queues[queue]);
}
