/* The one interface to replacement policies, used by the pool, the advisor and the simulator.
 * standalone.c wraps it for other programs.
 *
 * A policy ranks slots: small dense numbers that its owner gives to resident pages. A key names a
 * page, resident or not; any 64-bit value may be one. A policy has no lock: its owner serialises
 * calls. Only creating and reserving can fail; when memory for history runs out, a policy
 * remembers less.
 *
 * A miss is: policy_announce, then policy_victim and policy_evict until there is room, then
 * policy_admit.
 *
 * A slot is pinned, to a policy, from when its owner says that it is not evictable. The pool pins
 * without saying so. It learns that a victim is in use when it tries to take it, and only then
 * withholds the frame and tells the policy, until the last unpin.
 */
#ifndef BUFPOOL_POLICY_H
#define BUFPOOL_POLICY_H

#include "bufpool/bufpool.h"
#include "bufpool/policy/registry.h"

#define POLICY_MOST_SLOTS ((size_t)INT32_MAX)

/* `capacity` is the number of pages that the owner can hold, at least 1. */
bufpool_status policy_create(const char *text, size_t capacity, policy **out);
void policy_destroy(policy *self);

/* The policy as it was written. Valid until it is destroyed; shorter than 128 bytes. */
const char *policy_text(const policy *self);

/* Makes slots below `count` usable. Growth is amortised. */
bufpool_status policy_reserve(policy *self, size_t count);

/* Gives back the memory for slots from `count` on, none of which is in use, if that is much. */
void policy_shrink(policy *self, size_t count);

/* An evictable page moves to a slot that was not in use, and keeps its rank and its history. */
void policy_renumber(policy *self, uint32_t former, uint32_t slot);

/* Cheap enough to follow a capacity that drifts. The owner may hold more pages than this. */
void policy_set_capacity(policy *self, size_t capacity);

/* For a policy that will see only a share of the pages: shrinks its options to match. */
void policy_scale_options(policy *self, double share);

/* Says which page the following evictions make room for. Optional, and may be repeated or never
 * followed by the admission. */
void policy_announce(policy *self, uint64_t key);

/* Records the first access to a page that now lives in `slot`. The slot starts evictable. */
void policy_admit(policy *self, uint32_t slot, uint64_t key);

/* Has the processor fetch what an access to the slot will need. Any number is harmless. */
void policy_prefetch(const policy *self, uint32_t slot);

/* Records a later access. */
void policy_access(policy *self, uint32_t slot);

/* A pinned slot keeps its rank and still records accesses, but is never the victim. */
void policy_set_evictable(policy *self, uint32_t slot, bool evictable);
size_t policy_evictable_count(const policy *self);

/* For a rule whose search changes the slots that it passes. It offers a slot that `is_pinned` as
 * the victim instead, untouched, so that the owner says that it is pinned. */
void policy_watch_pins(policy *self, policy_pin_test *is_pinned, const void *owner);

/* The slot to evict next, or POLICY_NO_SLOT. It stays, and asking again gives the same answer. */
uint32_t policy_victim(policy *self);

/* Takes out the slot that policy_victim just returned, remembering the page if the rule does. */
void policy_evict(policy *self, uint32_t slot);

/* Takes out any slot and forgets its page. Refuses a pinned one with BUFPOOL_PINNED. */
bufpool_status policy_remove(policy *self, uint32_t slot);

/* Visits every slot, queue by queue, each queue starting with its next victim. The queues that
 * hold the hottest pages come last. `queue` is a string literal. */
void policy_list(const policy *self, policy_visitor *visit, void *context);

size_t policy_memory_bytes(const policy *self);

#endif
