/* The order of eviction. The policy ranks the pages that matter. Scanned pages, prefetched pages
 * and copies are transient: they wait on a list that gives up its pages first once it has more than
 * its allowance, so no policy needs to know about them. Called with the pool lock. */
#ifndef BUFPOOL_EVICTION_TIERS_H
#define BUFPOOL_EVICTION_TIERS_H

#include "bufpool/eviction/advisor.h"
#include "bufpool/frames/residents.h"
#include "bufpool/policy/policy.h"

#define USUAL_PAGE_SIZE 4096

typedef struct tiers {
    residents *residents;
    policy *policy;
    size_t capacity;                  /* in frames of the present average cost */
    unsigned until_update;            /* admissions until that is worked out again */
    frame_list transient, unwritable; /* withheld frames are on neither */
    uint64_t transient_bytes;

    bool advice_enabled;
    advisor *advisor;
    _Atomic uint64_t sampled_keys; /* its threshold, or 0; may be read without the lock */
    size_t advisor_capacity;
    uint64_t advised_requests; /* since its counts began, while it was awake */
    uint64_t requests_at_waking, outside_samples, requests_to_rest;
} tiers;

void tiers_init(tiers *self, residents *pages);
void tiers_destroy(tiers *self);

/* Pages keep their order, and lose their history. NULL is the default policy. */
bufpool_status tiers_set_policy(tiers *self, const char *text, policy_pin_test *is_pinned,
                                const void *owner);

/* Tells the policy and the advisor how many frames fit. `cost` stands in if there are none yet. */
void tiers_update_capacity(tiers *self, size_t cost);

/* The same after a resize, which restarts the advisor unless it changes little. */
void tiers_follow_resize(tiers *self);

/* Enabling it again restarts it. False if there is no memory for it. */
bool tiers_enable_advisor(tiers *self, bool enabled);

void tiers_admit(tiers *self, bufpool_frame *frame, bool transient);
void tiers_remove(tiers *self, bufpool_frame *frame, bool withheld, bool evicted);

/* Ranks a resident frame anew. A copy, or a frame in a retired slot, gets TIER_TRANSIENT in place
 * of TIER_MAIN. */
void tiers_move(tiers *self, bufpool_frame *frame, frame_tier tier);
void tiers_set_withheld(tiers *self, bufpool_frame *frame, bool withheld);

/* Gives `frame` the rank of `former`, which is not withheld. */
void tiers_replace(tiers *self, bufpool_frame *former, bufpool_frame *frame);

void tiers_reset_advisor(tiers *self);

/* For the advisor: requests were made, whether or not the tiers are shown them. */
void tiers_count_requests(tiers *self, uint64_t count);
void tiers_note_miss(tiers *self, uint64_t key);
void tiers_note_put(tiers *self, uint64_t key);
void tiers_note_certain_misses(tiers *self, uint64_t count);

/* A miss that took no frame costs so little that the advisor would be much of it. So after many of
 * those it rests, for seven times as long as it was awake. */
void tiers_note_outside_sample(tiers *self);

/* Records a use of each frame, in order. */
void tiers_access(tiers *self, bufpool_frame *const *frames, size_t count);

bufpool_frame *tiers_victim(tiers *self, bool for_transient);

/* After an eviction, a victim whose write failed gets another try: its trouble may have passed. */
void tiers_retry_unwritable(tiers *self);

uint64_t tiers_transient_allowance(const tiers *self);
size_t tiers_memory_bytes(const tiers *self);

#endif
