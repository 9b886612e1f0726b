#include "vfs/observe/pool_report.h"
#include "bufpool/base/clock.h"
#include "bufpool/cache.h"
#include "vfs/base/runtime.h"
#include "vfs/system_cache/placement.h"

/* A resize restarts the advisor. Its former advice stands until it has seen this many requests. */
#define REQUESTS_TO_REPLACE_ADVICE 1000

static _Atomic uint64_t processor_time_at_reset, stale_at_reset, company_at_reset;
static atomic_uint generation_at_reset;

static uint64_t processor_time(void)
{
    struct timespec used = {0};
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return (uint64_t)used.tv_sec * SECOND + (uint64_t)used.tv_nsec;
}

process_counts process_counts_now(void)
{
    /* A forked child's processor time starts at zero. */
    uint64_t origin = generation_at_reset == forks.generation ? processor_time_at_reset : 0;
    return (process_counts){processor_time() - origin, shared_pages_stale_drops() - stale_at_reset,
                            placement_company_drops() - company_at_reset};
}

void process_counts_reset(void)
{
    generation_at_reset = forks.generation;
    processor_time_at_reset = processor_time();
    stale_at_reset = shared_pages_stale_drops();
    company_at_reset = placement_company_drops();
}

void pool_report_begin(ledger_process *record)
{
    record->pool_size = record->advised_size = runtime.size;
    record->processor_time = record->first_processor_time = processor_time();
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++)
        record->hit_rates[i] = -1;
}

static void update_advice(ledger_process *record, const cache_summary *pool)
{
    if (pool->advised_requests < REQUESTS_TO_REPLACE_ADVICE && record->advised_requests &&
        record->advised_size != runtime.size)
        return;
    record->advised_size = runtime.size;
    record->advised_requests = pool->advised_requests;
    record->advice_is_settled = pool->advice_is_settled;
    for (size_t i = 0; i < BUFPOOL_ADVICE_SIZES; i++)
        record->hit_rates[i] = runtime.advice ? (int32_t)(pool->advice[i].hit_rate * 1e6) : -1;
}

void pool_report_update(ledger_process *record)
{
    cache_summary pool;
    cache_summarise(runtime.pool, &pool);
    update_advice(record, &pool);
    record->pool_size = runtime.size;
    record->processor_time = processor_time();

    uint64_t stale = shared_pages_stale_drops(), company = placement_company_drops();
    uint64_t other = pool.discards > stale + company ? pool.discards - stale - company : 0;
    const uint64_t drops[DROP_REASONS] = {pool.evictions, stale, company, other};
    bool is_first = !atomic_exchange(&record->has_drops, true);
    for (size_t i = 0; i < DROP_REASONS; i++) {
        if (is_first)
            record->first_drops[i] = drops[i];
        record->drops[i] = drops[i];
    }
}
