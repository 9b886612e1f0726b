/* What all policies share: their life cycle, the slots' evictability, and dispatch to the rule. */
#include "bufpool/policy/policy.h"
#include "bufpool/base/error.h"
#include "bufpool/policy/array.h"
#include "bufpool/policy/rule.h"

bufpool_status policy_create(const char *text, size_t capacity, policy **out)
{
    const policy_rule *rule;
    uint32_t options[POLICY_MOST_OPTIONS];
    bufpool_status status = policy_parse(text, &rule, options);
    if (status != BUFPOOL_OK)
        return status;

    policy *self = calloc(1, rule->size);
    if (!self)
        return error_no_memory();
    self->rule = rule;
    self->access = rule->access;
    memcpy(self->options, options, sizeof options);
    memcpy(self->text, text, strlen(text) + 1);
    policy_set_capacity(self, capacity);
    status = policy_reserve(self, 1);
    if (status != BUFPOOL_OK) {
        policy_destroy(self);
        return status;
    }
    *out = self;
    return BUFPOOL_OK;
}

void policy_destroy(policy *self)
{
    if (!self)
        return;
    if (self->rule->destroy)
        self->rule->destroy(self);
    queues_free(&self->queues);
    free(self);
}

const char *policy_text(const policy *self)
{
    return self->text;
}

bufpool_status policy_reserve(policy *self, size_t count)
{
    if (count <= self->queues.room)
        return BUFPOOL_OK;
    if (count > POLICY_MOST_SLOTS)
        return bufpool_error_set(BUFPOOL_NO_MEMORY, "a policy ranks at most %zu pages",
                                 POLICY_MOST_SLOTS);
    size_t room = array_grown_count(self->queues.room, count);
    if ((self->rule->reserve && !self->rule->reserve(self, room)) ||
        !queues_reserve(&self->queues, room))
        return error_no_memory();
    return BUFPOOL_OK;
}

/* An array that could not be cut is merely longer than it need be. */
void policy_shrink(policy *self, size_t count)
{
    if (self->queues.room <= count + count / 4)
        return;
    if (self->rule->reserve)
        self->rule->reserve(self, count);
    queues_shrink(&self->queues, count);
}

void policy_renumber(policy *self, uint32_t former, uint32_t slot)
{
    queues_renumber(&self->queues, former, slot);
    if (self->rule->renumber)
        self->rule->renumber(self, former, slot);
}

void policy_set_capacity(policy *self, size_t capacity)
{
    self->capacity = capacity ? capacity : 1;
    if (self->rule->capacity_changed)
        self->rule->capacity_changed(self);
}

void policy_scale_options(policy *self, double share)
{
    for (size_t i = 0; i < POLICY_MOST_OPTIONS; i++)
        if (self->rule->options[i].scales)
            self->options[i] = (uint32_t)(self->options[i] * share);
}

void policy_announce(policy *self, uint64_t key)
{
    if (self->rule->announce)
        self->rule->announce(self, key);
}

void policy_admit(policy *self, uint32_t slot, uint64_t key)
{
    self->queues.nodes[slot] = (queue_node){0};
    self->evictable_count++;
    self->rule->admit(self, slot, key);
}

void policy_prefetch(const policy *self, uint32_t slot)
{
    __builtin_prefetch(&self->queues.nodes[slot]);
    if (self->rule->prefetch)
        self->rule->prefetch(self, slot);
}

void policy_access(policy *self, uint32_t slot)
{
    self->access(self, slot);
}

void policy_set_evictable(policy *self, uint32_t slot, bool evictable)
{
    queue_node *node = &self->queues.nodes[slot];
    if (node->pinned != evictable)
        return;
    node->pinned = !evictable;
    if (evictable) {
        self->evictable_count++;
        queues_release(&self->queues, slot);
    } else {
        self->evictable_count--;
    }
    if (self->rule->evictable_changed)
        self->rule->evictable_changed(self, slot, evictable);
}

size_t policy_evictable_count(const policy *self)
{
    return self->evictable_count;
}

void policy_watch_pins(policy *self, policy_pin_test *is_pinned, const void *owner)
{
    self->is_pinned = is_pinned;
    self->owner = owner;
}

uint32_t policy_victim(policy *self)
{
    return self->evictable_count ? self->rule->victim(self) : POLICY_NO_SLOT;
}

static void take_out(policy *self, uint32_t slot, bool evicted)
{
    if (self->rule->leave)
        self->rule->leave(self, slot, evicted);
    queues_remove(&self->queues, slot);
    self->evictable_count--;
}

void policy_evict(policy *self, uint32_t slot)
{
    take_out(self, slot, true);
}

bufpool_status policy_remove(policy *self, uint32_t slot)
{
    if (self->queues.nodes[slot].pinned)
        return bufpool_error_set(BUFPOOL_PINNED, "cannot remove frame %u: it is pinned", slot);
    take_out(self, slot, false);
    return BUFPOOL_OK;
}

void policy_list(const policy *self, policy_visitor *visit, void *context)
{
    if (self->rule->list) {
        self->rule->list(self, visit, context);
        return;
    }
    for (unsigned queue = 0; queue < QUEUE_COUNT; queue++)
        queues_list(&self->queues, queue, self->rule->queue_names[queue], visit, context);
}

size_t policy_memory_bytes(const policy *self)
{
    return self->rule->size + queues_memory_bytes(&self->queues) +
           (self->rule->memory_bytes ? self->rule->memory_bytes(self) : 0);
}
