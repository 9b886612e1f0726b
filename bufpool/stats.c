/* Statistics, the listing of frames, and advice. No lock on entry or return. */
#include "bufpool/cache.h"
#include "bufpool/eviction/core.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* With the lock. The modules only ever count up, and a reset notes where they were. */
static bufpool_stats counts_since(const bufpool *pool, const bufpool_stats *start)
{
    access_counts requests = access_totals(&pool->accesses);
    return (bufpool_stats){
        .hits = requests.hits - start->hits,
        .misses = requests.misses - start->misses,
        /* A read that was in flight at the reset may have failed since. */
        .reads = requests.reads > start->reads ? requests.reads - start->reads : 0,
        .writes = pool->writes - start->writes,
        .evictions = pool->evictions - start->evictions,
        .prefetches = requests.prefetches - start->prefetches,
        .prefetches_unused = pool->prefetches_unused - start->prefetches_unused,
        .discards = pool->discards - start->discards,
    };
}

void bufpool_stats_read(bufpool *pool, bufpool_stats *stats)
{
    const residents *pages = &pool->residents;
    lock_take(&pool->lock);
    latch_count_all_pins(&pool->latches);
    *stats = counts_since(pool, &pool->at_reset);
    stats->accesses = stats->hits + stats->misses;
    stats->size_bytes = pool->budget.bytes;
    stats->used_bytes = pages->used_bytes;
    if (stats->used_bytes > stats->size_bytes)
        stats->overflow_bytes = stats->used_bytes - stats->size_bytes;
    stats->unevictable_bytes = pages->unevictable_bytes;
    stats->metadata_bytes =
        sizeof *pool + residents_metadata_bytes(pages) + tiers_memory_bytes(&pool->tiers) +
        access_memory_bytes(&pool->accesses) + latches_memory_bytes(&pool->latches);
    snprintf(stats->policy, sizeof stats->policy, "%s", policy_text(pool->tiers.policy));
    stats->frames = pages->slots.used;
    const bufpool_frame *frame;
    for (uint32_t slot = 0; (frame = slots_next_used(&pages->slots, &slot));) {
        uint64_t state = frame_state(frame);
        stats->pinned_frames += (state & FRAME_PINNED) != 0;
        stats->dirty_frames += (state & FRAME_UNSAVED) != 0;
    }
    lock_release(&pool->lock);
}

void bufpool_stats_reset(bufpool *pool)
{
    lock_take(&pool->lock);
    access_drain_all(&pool->accesses);
    pool->at_reset = counts_since(pool, &(bufpool_stats){0});
    tiers_reset_advisor(&pool->tiers);
    lock_release(&pool->lock);
}

/* The policy names its own queues. */
static const char *const tier_names[] = {[TIER_TRANSIENT] = "spare",
                                         [TIER_UNWRITABLE] = "unwritable",
                                         [TIER_UNEVICTABLE] = "unevictable"};

typedef struct listing {
    bufpool *pool;
    bufpool_frame_info *rows;
    size_t count;
} listing;

static void list_frame(void *context, uint32_t slot, const char *queue)
{
    listing *list = context;
    bufpool *pool = list->pool;
    const bufpool_frame *frame = slots_frame(&pool->residents.slots, slot);
    uint64_t state = frame_state(frame);
    list->rows[list->count++] = (bufpool_frame_info){
        .file = frame_file(frame)->number,
        .page = frame_page(frame),
        .tag = bufpool_frame_tag(frame),
        .queue = queue,
        .frame = slot,
        .page_size = (uint32_t)frame_file(frame)->page_size,
        .pins = latch_count_holds(&pool->latches, frame) +
                (state & FRAME_EXCLUSIVE ? 1 : (uint32_t)(state & FRAME_READERS)),
        .dirty = (state & FRAME_UNSAVED) != 0,
    };
}

bufpool_status bufpool_frames_list(bufpool *pool, bufpool_frame_info **rows, size_t *count)
{
    if (!pool || !rows || !count)
        return bufpool_error_set(BUFPOOL_INVALID, "listing needs a pool and a place for the list");
    lock_take(&pool->lock);
    listing list = {pool, malloc(((size_t)pool->residents.slots.used + 1) * sizeof *list.rows), 0};
    if (list.rows) {
        access_drain_all(&pool->accesses);
        latch_count_all_pins(&pool->latches);
        policy_list(pool->tiers.policy, list_frame, &list);
        const bufpool_frame *frame;
        for (uint32_t slot = 0; (frame = slots_next_used(&pool->residents.slots, &slot));)
            if (tier_names[frame->tier])
                list_frame(&list, frame->slot, tier_names[frame->tier]);
    }
    lock_release(&pool->lock);
    *rows = list.rows;
    *count = list.count;
    return list.rows ? BUFPOOL_OK : error_no_memory();
}

bufpool_status bufpool_advice_enable(bufpool *pool, bool enabled)
{
    lock_take(&pool->lock);
    access_drain_all(&pool->accesses);
    bool failed =
        enabled != (pool->tiers.advisor != NULL) && !tiers_enable_advisor(&pool->tiers, enabled);
    lock_release(&pool->lock);
    return failed ? error_no_memory() : BUFPOOL_OK;
}

void cache_summarise(bufpool *pool, cache_summary *summary)
{
    advisor_estimate estimates[BUFPOOL_ADVICE_SIZES] = {{0}};
    const tiers *ranks = &pool->tiers;
    lock_take(&pool->lock);
    access_drain_all(&pool->accesses);
    *summary = (cache_summary){.evictions = pool->evictions,
                               .discards = pool->discards,
                               .advised_requests = ranks->advised_requests};
    if (ranks->advisor) {
        advisor_read(ranks->advisor, estimates);
        summary->advice_is_settled = advisor_is_settled(ranks->advisor, ranks->advised_requests);
    }
    uint64_t size = pool->residents.size;
    lock_release(&pool->lock);

    double requests = (double)summary->advised_requests;
    for (unsigned i = 0; i < BUFPOOL_ADVICE_SIZES; i++) {
        double misses = estimates[i].misses;
        summary->advice[i] =
            (bufpool_advice){.scale = (double)(1U << i) / 8,
                             .size_bytes = (size << i) / 8,
                             .samples = estimates[i].samples,
                             .hit_rate = misses < requests ? 1 - misses / requests : 0};
    }
}

void bufpool_advice_read(bufpool *pool, bufpool_advice advice[BUFPOOL_ADVICE_SIZES])
{
    cache_summary summary;
    cache_summarise(pool, &summary);
    memcpy(advice, summary.advice, sizeof summary.advice);
}
