/* A naive model of each policy but `auto`, written straight from its rule: every call scans every
 * slot. The calls are those of bufpool/policy/policy.h. Slots need no reserving. */
#ifndef TESTS_REFERENCE_POLICY_H
#define TESTS_REFERENCE_POLICY_H

#include "bufpool/policy/policy.h"

typedef struct reference_policy reference_policy;

/* Fails the test if `text` names no policy that has a model. */
reference_policy *reference_policy_create(const char *text, size_t capacity);
void reference_policy_destroy(reference_policy *self);

void reference_policy_set_capacity(reference_policy *self, size_t capacity);
void reference_policy_admit(reference_policy *self, uint32_t slot, uint64_t key);
void reference_policy_access(reference_policy *self, uint32_t slot);
void reference_policy_set_evictable(reference_policy *self, uint32_t slot, bool evictable);
uint32_t reference_policy_victim(reference_policy *self);
void reference_policy_evict(reference_policy *self, uint32_t slot);
bufpool_status reference_policy_remove(reference_policy *self, uint32_t slot);
void reference_policy_list(const reference_policy *self, policy_visitor *visit, void *context);

#endif
