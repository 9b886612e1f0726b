/* Statistics, the listing of frames, and advice. No lock on entry or return. */
#include "bufpool/pool.h"

#include <stdio.h>
#include <stdlib.h>

static uint64_t metadata_bytes(const bufpool *pool)
{
    return sizeof *pool + pool->block_count * sizeof(frame_block) +
           pool->block_capacity * sizeof(frame_block *) + table_memory_bytes(&pool->table) +
           memory_metadata_bytes(&pool->memory) + policy_memory_bytes(pool->policy) +
           access_memory_bytes(pool) + (pool->advisor ? advisor_memory_bytes(pool->advisor) : 0);
}

void bufpool_stats_read(bufpool *pool, bufpool_stats *stats)
{
    pool_lock(pool);
    const pool_counters *counters = &pool->counters;
    uint64_t declined = access_declined(pool);
    *stats = (bufpool_stats){
        .size_bytes = pool->budget,
        .used_bytes = pool->used_bytes,
        .overflow_bytes = pool->used_bytes > pool->budget ? pool->used_bytes - pool->budget : 0,
        .unevictable_bytes = pool->unevictable_bytes,
        .metadata_bytes = metadata_bytes(pool),
        .hits = access_hits(pool),
        .misses = counters->misses + declined,
        .reads = counters->reads + declined,
        .writes = counters->writes,
        .evictions = counters->evictions,
        .prefetches = counters->prefetches,
        .prefetches_unused = counters->prefetches_unused,
        .discards = counters->discards,
    };
    stats->accesses = stats->hits + stats->misses;
    snprintf(stats->policy, sizeof stats->policy, "%s", policy_text(pool->policy));
    for (uint32_t slot = 0; slot < pool_slot_count(pool); slot++) {
        uint64_t state = frame_state(pool_frame(pool, slot));
        stats->frames += (state & (FRAME_RESIDENT | FRAME_DETACHED)) != 0;
        stats->pinned_frames += (state & FRAME_PINNED) != 0;
        stats->dirty_frames += (state & FRAME_UNSAVED) != 0;
    }
    pool_unlock(pool);
}

void bufpool_stats_reset(bufpool *pool)
{
    pool_lock(pool);
    access_drain_all(pool);
    /* The threads' own counts cannot be written from here, so the pool's cancels them. */
    pool->counters = (pool_counters){.hits = pool->counters.hits - access_hits(pool),
                                     .declined = pool->counters.declined - access_declined(pool)};
    pool->advisor_start = 0;
    if (pool->advisor)
        advisor_reset(pool->advisor);
    pool_unlock(pool);
}

/* The policy names its own queues. */
static const char *const tier_names[] = {
    [TIER_SPARE] = "spare", [TIER_UNWRITABLE] = "unwritable", [TIER_FIXED] = "unevictable"};

typedef struct listing {
    const bufpool *pool;
    bufpool_frame_info *rows;
    size_t count;
} listing;

static void list_frame(void *context, uint32_t slot, const char *queue)
{
    listing *list = context;
    const bufpool_frame *frame = pool_frame(list->pool, slot);
    uint64_t state = frame_state(frame);
    list->rows[list->count++] = (bufpool_frame_info){
        .file = frame_file(frame)->number,
        .page = frame_page(frame),
        .tag = bufpool_frame_tag(frame),
        .queue = queue,
        .frame = slot,
        .page_size = (uint32_t)frame_file(frame)->page_size,
        .pins = state & FRAME_EXCLUSIVE ? 1 : (uint32_t)(state & FRAME_READERS),
        .dirty = (state & FRAME_UNSAVED) != 0,
    };
}

bufpool_status bufpool_frames_list(bufpool *pool, bufpool_frame_info **rows, size_t *count)
{
    if (!pool || !rows || !count)
        return bufpool_error_set(BUFPOOL_INVALID, "listing needs a pool and a place for the list");
    pool_lock(pool);
    listing list = {pool, malloc(((size_t)pool_slot_count(pool) + 1) * sizeof *list.rows), 0};
    if (list.rows) {
        access_drain_all(pool);
        policy_list(pool->policy, list_frame, &list);
        for (uint32_t slot = 0; slot < pool_slot_count(pool); slot++) {
            const char *queue = tier_names[pool_frame(pool, slot)->tier];
            if (queue)
                list_frame(&list, slot, queue);
        }
    }
    pool_unlock(pool);
    *rows = list.rows;
    *count = list.count;
    return list.rows ? BUFPOOL_OK : error_no_memory();
}

bufpool_status bufpool_advice_enable(bufpool *pool, bool enabled)
{
    pool_lock(pool);
    if (enabled != (pool->advisor != NULL)) {
        access_drain_all(pool);
        pool->advice_enabled = enabled;
        rank_restart_advisor(pool);
    }
    bool failed = enabled && !pool->advisor;
    pool_unlock(pool);
    return failed ? error_no_memory() : BUFPOOL_OK;
}

void bufpool_advice_read(bufpool *pool, bufpool_advice advice[BUFPOOL_ADVICE_SIZES])
{
    advisor_estimate estimates[BUFPOOL_ADVICE_SIZES] = {{0}};
    pool_lock(pool);
    access_drain_all(pool);
    if (pool->advisor)
        advisor_read(pool->advisor, estimates);
    double accesses = (double)(access_hits(pool) + pool->counters.misses - pool->advisor_start);
    uint64_t size = pool->size;
    pool_unlock(pool);

    for (unsigned i = 0; i < BUFPOOL_ADVICE_SIZES; i++) {
        double misses = estimates[i].misses;
        advice[i] = (bufpool_advice){.scale = (double)(1U << i) / 8,
                                     .size_bytes = (size << i) / 8,
                                     .samples = estimates[i].samples,
                                     .hit_rate = misses < accesses ? 1 - misses / accesses : 0};
    }
}
