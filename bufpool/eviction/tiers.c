#include "bufpool/eviction/tiers.h"

#define TRANSIENT_SHARE 32
#define OUTSIDE_SAMPLES_TO_REST 4096
#define REST_FACTOR 7
#define LONG_RUN 16
#define LARGE_CAPACITY 8192
#define ADMISSIONS_PER_UPDATE 64

void tiers_init(tiers *self, residents *pages)
{
    *self = (tiers){.residents = pages,
                    .capacity = (size_t)((pages->size + USUAL_PAGE_SIZE - 1) / USUAL_PAGE_SIZE),
                    .transient = EMPTY_FRAME_LIST,
                    .unwritable = EMPTY_FRAME_LIST};
}

void tiers_destroy(tiers *self)
{
    advisor_destroy(self->advisor);
    policy_destroy(self->policy);
}

static bufpool_frame *frame_at(const tiers *self, uint32_t slot)
{
    return slot == NO_SLOT ? NULL : slots_frame(&self->residents->slots, slot);
}

static void wake_advisor(tiers *self)
{
    self->requests_at_waking = self->advised_requests;
    self->outside_samples = self->requests_to_rest = 0;
    self->sampled_keys = self->advisor ? advisor_threshold(self->advisor) : 0;
}

void tiers_reset_advisor(tiers *self)
{
    self->advised_requests = 0;
    if (self->advisor)
        advisor_reset(self->advisor);
    wake_advisor(self);
}

bool tiers_enable_advisor(tiers *self, bool enabled)
{
    advisor_destroy(self->advisor);
    self->advisor = NULL;
    self->advice_enabled = enabled;
    self->advisor_capacity = self->capacity;
    bool is_done = !enabled || advisor_create(policy_text(self->policy), self->capacity,
                                              &self->advisor) == BUFPOOL_OK;
    tiers_reset_advisor(self);
    return is_done;
}

void tiers_count_requests(tiers *self, uint64_t count)
{
    if (!self->requests_to_rest)
        self->advised_requests += count;
    else if (count < self->requests_to_rest)
        self->requests_to_rest -= count;
    else
        wake_advisor(self);
    if (self->advisor)
        advisor_note_requests(self->advisor, self->advised_requests);
}

static advisor *awake_advisor(const tiers *self)
{
    return self->requests_to_rest ? NULL : self->advisor;
}

void tiers_note_miss(tiers *self, uint64_t key)
{
    tiers_count_requests(self, 1);
    if (awake_advisor(self))
        advisor_record(self->advisor, key);
}

void tiers_note_put(tiers *self, uint64_t key)
{
    if (awake_advisor(self))
        advisor_admit(self->advisor, key);
}

void tiers_note_certain_misses(tiers *self, uint64_t count)
{
    if (awake_advisor(self))
        advisor_count_certain_misses(self->advisor, count);
}

void tiers_note_outside_sample(tiers *self)
{
    if (++self->outside_samples == OUTSIDE_SAMPLES_TO_REST) {
        self->requests_to_rest = REST_FACTOR * (self->advised_requests - self->requests_at_waking);
        self->sampled_keys = 0;
    }
}

static void hand_over(void *context, uint32_t slot, const char *queue)
{
    (void)queue;
    tiers *self = context;
    const bufpool_frame *frame = frame_at(self, slot);
    policy_admit(self->policy, slot, frame_key(frame));
    if (frame_state(frame) & FRAME_WITHHELD)
        policy_set_evictable(self->policy, slot, false);
}

bufpool_status tiers_set_policy(tiers *self, const char *text, policy_pin_test *is_pinned,
                                const void *owner)
{
    policy *successor = NULL;
    bufpool_status status =
        policy_create(text ? text : BUFPOOL_DEFAULT_POLICY, self->capacity, &successor);
    if (status == BUFPOOL_OK)
        status = policy_reserve(successor, self->residents->slots.count);
    if (status != BUFPOOL_OK) {
        policy_destroy(successor);
        return status;
    }
    policy_watch_pins(successor, is_pinned, owner);
    policy *former = self->policy;
    self->policy = successor;
    if (former)
        policy_list(former, hand_over, self);
    policy_destroy(former);
    tiers_enable_advisor(self, self->advice_enabled);
    return BUFPOOL_OK;
}

/* Restarts the advisor if the capacity is further from its own than by one part in `parts`. */
static void keep_advisor_within(tiers *self, size_t parts)
{
    size_t present = self->capacity;
    size_t simulated = self->advisor_capacity;
    if (present > simulated + simulated / parts || simulated > present + present / parts)
        tiers_enable_advisor(self, self->advice_enabled);
}

void tiers_update_capacity(tiers *self, size_t cost)
{
    const residents *pages = self->residents;
    uint64_t average = pages->evictable_frames ? pages->used_bytes / pages->evictable_frames : cost;
    size_t capacity = pages->size > average ? (size_t)(pages->size / average) : 1;
    self->until_update = ADMISSIONS_PER_UPDATE;
    if (capacity == self->capacity)
        return;
    self->capacity = capacity;
    policy_set_capacity(self->policy, capacity);
    keep_advisor_within(self, 4);
}

void tiers_follow_resize(tiers *self)
{
    tiers_update_capacity(self, USUAL_PAGE_SIZE);
    keep_advisor_within(self, 8);
}

static bool has_list(frame_tier tier)
{
    return tier == TIER_TRANSIENT || tier == TIER_UNWRITABLE;
}

static void set_listed(tiers *self, bufpool_frame *frame, bool listed)
{
    bool transient = frame->tier == TIER_TRANSIENT;
    frame_list *list = transient ? &self->transient : &self->unwritable;
    uint64_t cost = transient ? frame_file(frame)->frame_cost : 0;
    if (listed) {
        list_append(&self->residents->slots, list, LIST_TIER, frame->slot);
        self->transient_bytes += cost;
    } else {
        list_remove(&self->residents->slots, list, LIST_TIER, frame->slot);
        self->transient_bytes -= cost;
    }
}

static void enter(tiers *self, bufpool_frame *frame, frame_tier tier)
{
    const frame_slots *slots = &self->residents->slots;
    bool can_be_ranked = !frame_file(frame)->copies && frame->slot < slots->count;
    frame->tier = tier == TIER_MAIN && !can_be_ranked ? TIER_TRANSIENT : tier;
    if (frame->tier == TIER_MAIN)
        policy_admit(self->policy, frame->slot, frame_key(frame));
    else
        set_listed(self, frame, true);
}

void tiers_admit(tiers *self, bufpool_frame *frame, bool transient)
{
    const bufpool_file *file = frame_file(frame);
    if (file->unevictable) {
        frame->tier = TIER_UNEVICTABLE;
        return;
    }
    if (self->residents->evictable_frames == 1 || --self->until_update == 0)
        tiers_update_capacity(self, file->frame_cost);
    enter(self, frame, transient ? TIER_TRANSIENT : TIER_MAIN);
}

void tiers_remove(tiers *self, bufpool_frame *frame, bool withheld, bool evicted)
{
    if (frame->tier == TIER_MAIN && evicted) {
        policy_evict(self->policy, frame->slot);
    } else if (frame->tier == TIER_MAIN) {
        if (withheld)
            policy_set_evictable(self->policy, frame->slot, true);
        (void)policy_remove(self->policy, frame->slot);
    } else if (has_list(frame->tier) && !withheld) {
        set_listed(self, frame, false);
    }
    frame->tier = TIER_NONE;
}

void tiers_set_withheld(tiers *self, bufpool_frame *frame, bool withheld)
{
    if (frame->tier == TIER_MAIN)
        policy_set_evictable(self->policy, frame->slot, !withheld);
    else if (has_list(frame->tier))
        set_listed(self, frame, !withheld);
}

void tiers_move(tiers *self, bufpool_frame *frame, frame_tier tier)
{
    bool withheld = frame_state(frame) & FRAME_WITHHELD;
    tiers_remove(self, frame, withheld, false);
    enter(self, frame, tier);
    if (withheld)
        tiers_set_withheld(self, frame, true);
}

void tiers_replace(tiers *self, bufpool_frame *former, bufpool_frame *frame)
{
    frame_list *list = former->tier == TIER_TRANSIENT ? &self->transient : &self->unwritable;
    if (former->tier == TIER_MAIN)
        policy_renumber(self->policy, former->slot, frame->slot);
    else if (has_list(former->tier))
        list_replace(&self->residents->slots, list, LIST_TIER, former->slot, frame->slot);
    frame->tier = former->tier;
    former->tier = TIER_NONE;
}

void tiers_access(tiers *self, bufpool_frame *const *frames, size_t count)
{
    policy *ranking = self->policy;
    advisor *adviser = awake_advisor(self);
    uint64_t threshold = self->sampled_keys;
    /* In a large pool each access misses the processor's cache. This lets those misses overlap. */
    for (size_t i = 0; count >= LONG_RUN && self->capacity >= LARGE_CAPACITY && i < count; i++)
        policy_prefetch(ranking, frames[i]->slot);
    for (bufpool_frame *const *end = frames + count; frames != end; frames++) {
        bufpool_frame *frame = *frames;
        if (frame->tier == TIER_MAIN)
            policy_access(ranking, frame->slot);
        else if (has_list(frame->tier))
            tiers_move(self, frame, TIER_MAIN);
        if (adviser && frame->tier == TIER_MAIN && advisor_samples(threshold, frame_key(frame)) &&
            !frame_file(frame)->is_passing)
            advisor_record(adviser, frame_key(frame));
    }
}

uint64_t tiers_transient_allowance(const tiers *self)
{
    return self->residents->size / TRANSIENT_SHARE;
}

bufpool_frame *tiers_victim(tiers *self, bool for_transient)
{
    uint64_t allowance = tiers_transient_allowance(self);
    bool transient_first =
        self->transient.first != NO_SLOT &&
        (for_transient ? self->transient_bytes >= allowance : self->transient_bytes > allowance);
    uint32_t slot = transient_first ? NO_SLOT : policy_victim(self->policy);
    if (slot == NO_SLOT)
        slot = self->transient.first != NO_SLOT ? self->transient.first : self->unwritable.first;
    return frame_at(self, slot);
}

void tiers_retry_unwritable(tiers *self)
{
    if (self->unwritable.first != NO_SLOT)
        tiers_move(self, frame_at(self, self->unwritable.first), TIER_MAIN);
}

size_t tiers_memory_bytes(const tiers *self)
{
    return policy_memory_bytes(self->policy) +
           (self->advisor ? advisor_memory_bytes(self->advisor) : 0);
}
