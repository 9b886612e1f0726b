/* What a replacement policy implements. To add one, write a file that defines a policy_rule, and
 * add it to the table in registry.c. */
#ifndef BUFPOOL_POLICY_RULE_H
#define BUFPOOL_POLICY_RULE_H

#include "bufpool/policy/queues.h"

#define POLICY_TEXT_SIZE 128
#define POLICY_MOST_OPTIONS 3

typedef struct policy_option {
    const char *name;
    uint32_t least, most, initial;
    bool scales; /* it counts pages or requests */
} policy_option;

typedef struct policy_rule policy_rule;

/* The first member of every policy's own struct, which starts as all zeros. */
struct policy {
    void (*access)(policy *self, uint32_t slot); /* the rule's, one load nearer */
    queues queues;
    const policy_rule *rule;
    size_t capacity, evictable_count;
    policy_pin_test *is_pinned; /* may be NULL */
    const void *owner;
    uint32_t options[POLICY_MOST_OPTIONS]; /* in the order that the rule lists them */
    char text[POLICY_TEXT_SIZE];
};

/* Methods do as their namesakes in policy.h. A resident slot is always in one of the queues: the
 * rule appends it in `admit`, and it is taken out after `leave`. */
struct policy_rule {
    const char *name;
    size_t size; /* of the policy's struct */
    policy_option options[POLICY_MOST_OPTIONS];
    const char *queue_names[QUEUE_COUNT]; /* coldest first */

    void (*admit)(policy *self, uint32_t slot, uint64_t key);
    void (*access)(policy *self, uint32_t slot);
    uint32_t (*victim)(policy *self);

    /* The rest may be NULL. */
    bool (*reserve)(policy *self, size_t count); /* the count may also fall */
    void (*renumber)(policy *self, uint32_t former, uint32_t slot);
    void (*destroy)(policy *self);
    void (*prefetch)(const policy *self, uint32_t slot);
    void (*capacity_changed)(policy *self);
    void (*announce)(policy *self, uint64_t key);
    void (*evictable_changed)(policy *self, uint32_t slot, bool evictable);
    void (*leave)(policy *self, uint32_t slot, bool evicted);
    void (*list)(const policy *self, policy_visitor *visit, void *context);
    size_t (*memory_bytes)(const policy *self); /* beyond the struct and the queues */
};

/* Finds the rule that `text` names, and the values of its options. */
bufpool_status policy_parse(const char *text, const policy_rule **rule,
                            uint32_t options[POLICY_MOST_OPTIONS]);

#endif
