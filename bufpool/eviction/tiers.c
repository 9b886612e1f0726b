/* The order of eviction. The policy ranks the pages that matter. Scanned pages, pages read ahead
 * and copies wait on the spare list instead, which gives up its pages first once it has more than
 * its allowance, so no policy needs to know about them. */
#include "bufpool/pool.h"

#define SPARE_SHARE 32
#define ADMISSIONS_PER_RECKONING 64

uint64_t rank_spare_allowance(const bufpool *pool)
{
    return pool->size / SPARE_SHARE;
}

void rank_restart_advisor(bufpool *pool)
{
    advisor_destroy(pool->advisor);
    pool->advisor = NULL;
    pool->advisor_capacity = pool->capacity;
    pool->advisor_start = access_hits(pool) + pool->counters.misses;
    if (pool->advice_enabled &&
        advisor_create(policy_text(pool->policy), pool->capacity, &pool->advisor) != BUFPOOL_OK)
        pool->advisor = NULL;
}

void rank_reckon_capacity(bufpool *pool, size_t cost)
{
    uint64_t average = pool->budgeted_frames ? pool->used_bytes / pool->budgeted_frames : cost;
    size_t capacity = pool->size > average ? (size_t)(pool->size / average) : 1;
    pool->until_reckoning = ADMISSIONS_PER_RECKONING;
    if (capacity == pool->capacity)
        return;
    pool->capacity = capacity;
    policy_set_capacity(pool->policy, capacity);
    if (capacity > pool->advisor_capacity * 5 / 4 || capacity < pool->advisor_capacity * 4 / 5)
        rank_restart_advisor(pool);
}

/* For the tiers that the pool orders by itself. */
static void set_listed(bufpool *pool, bufpool_frame *frame, bool listed)
{
    frame_list *list = frame->tier == TIER_SPARE ? &pool->spare : &pool->unwritable;
    uint64_t cost = frame->tier == TIER_SPARE ? frame_file(frame)->frame_cost : 0;
    if (listed) {
        list_append(pool, list, LIST_TIER, frame->slot);
        pool->spare_bytes += cost;
    } else {
        list_remove(pool, list, LIST_TIER, frame->slot);
        pool->spare_bytes -= cost;
    }
}

static bool has_list(frame_tier tier)
{
    return tier == TIER_SPARE || tier == TIER_UNWRITABLE;
}

static void enter_tier(bufpool *pool, bufpool_frame *frame, frame_tier tier)
{
    frame->tier = tier == TIER_MAIN && frame_file(frame)->copies ? TIER_SPARE : tier;
    if (frame->tier == TIER_MAIN)
        policy_admit(pool->policy, frame->slot, frame_key(frame));
    else
        set_listed(pool, frame, true);
}

void rank_admit(bufpool *pool, bufpool_frame *frame, bool spare)
{
    const bufpool_file *file = frame_file(frame);
    if (file->unevictable) {
        frame->tier = TIER_FIXED;
        return;
    }
    if (pool->budgeted_frames == 1 || --pool->until_reckoning == 0)
        rank_reckon_capacity(pool, file->frame_cost);
    enter_tier(pool, frame, spare ? TIER_SPARE : TIER_MAIN);
}

void rank_move(bufpool *pool, bufpool_frame *frame, frame_tier tier)
{
    bool parked = frame_state(frame) & FRAME_PARKED;
    rank_remove(pool, frame, parked, false);
    enter_tier(pool, frame, tier);
    if (parked)
        rank_set_parked(pool, frame, true);
}

void rank_access(bufpool *pool, bufpool_frame *const *frames, size_t count)
{
    policy *ranking = pool->policy;
    advisor *adviser = pool->advisor;
    for (bufpool_frame *const *end = frames + count; frames != end; frames++) {
        bufpool_frame *frame = *frames;
        if (frame->tier == TIER_MAIN)
            policy_access(ranking, frame->slot);
        else if (has_list(frame->tier))
            rank_move(pool, frame, TIER_MAIN);
        if (adviser && frame->tier == TIER_MAIN)
            advisor_record(adviser, frame_key(frame));
    }
}

void rank_remove(bufpool *pool, bufpool_frame *frame, bool parked, bool evicted)
{
    if (frame->tier == TIER_MAIN && evicted) {
        policy_evict(pool->policy, frame->slot);
    } else if (frame->tier == TIER_MAIN) {
        if (parked)
            policy_set_evictable(pool->policy, frame->slot, true);
        (void)policy_remove(pool->policy, frame->slot);
    } else if (has_list(frame->tier) && !parked) {
        set_listed(pool, frame, false);
    }
    frame->tier = TIER_NONE;
}

void rank_set_parked(bufpool *pool, bufpool_frame *frame, bool parked)
{
    if (frame->tier == TIER_MAIN)
        policy_set_evictable(pool->policy, frame->slot, !parked);
    else if (has_list(frame->tier))
        set_listed(pool, frame, !parked);
}

bufpool_frame *rank_victim(bufpool *pool, bool for_spare)
{
    uint32_t slot = NO_SLOT;
    if (pool->spare.first == NO_SLOT || pool->spare_bytes + for_spare <= rank_spare_allowance(pool))
        slot = policy_victim(pool->policy);
    if (slot == NO_SLOT)
        slot = pool->spare.first != NO_SLOT ? pool->spare.first : pool->unwritable.first;
    return slot == NO_SLOT ? NULL : pool_frame(pool, slot);
}
