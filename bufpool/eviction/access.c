#include "bufpool/eviction/access.h"

#define SHORTEST_PAUSE 256
#define LONGEST_PAUSE 16384

void access_init(accesses *self, tiers *ranks, pool_lock *lock)
{
    self->tiers = ranks;
    self->lock = lock;
}

void access_destroy(accesses *self)
{
    per_thread_free(&self->logs);
}

static void drain(accesses *self, access_log *log)
{
    ASSERT_POOL_LOCKED(F2, self->lock);
    uint32_t end = atomic_load_explicit(&log->written, memory_order_acquire);
    uint32_t at = atomic_load_explicit(&log->drained, memory_order_relaxed);
    while (at != end) {
        uint32_t before_wrap = LOG_ENTRIES - at % LOG_ENTRIES;
        uint32_t count = end - at < before_wrap ? end - at : before_wrap;
        tiers_access(self->tiers, &log->entries[at % LOG_ENTRIES], count);
        at += count;
        atomic_store_explicit(&log->drained, at, memory_order_release);
    }
    uint64_t certain = log->certain_misses, requests = log->hits + log->outside_reads + certain;
    if (certain != log->certain_misses_drained)
        tiers_note_certain_misses(self->tiers, certain - log->certain_misses_drained);
    log->certain_misses_drained = certain;
    tiers_count_requests(self->tiers, requests - log->requests_drained);
    log->requests_drained = requests;
}

void access_drain_own(accesses *self)
{
    access_log *log = per_thread_own(&self->logs);
    if (!log)
        return;
    drain(self, log);
    log->to_skip = 0;
}

void access_drain_all(accesses *self)
{
    unsigned thread = 0;
    for (access_log *log; (log = per_thread_next(&self->logs, &thread));)
        drain(self, log);
}

access_counts access_totals(const accesses *self)
{
    access_counts totals = self->counts;
    unsigned thread = 0;
    for (const access_log *log; (log = per_thread_next(&self->logs, &thread));) {
        uint64_t reads = log->outside_reads + log->certain_misses;
        totals.hits += log->hits;
        totals.misses += reads;
        totals.reads += reads;
    }
    return totals;
}

void access_count_miss(accesses *self, const bufpool_file *file, bufpool_page_id page, bool read)
{
    self->counts.misses++;
    self->counts.reads += read;
    if (!file->is_passing) {
        tiers_note_miss(self->tiers, page_key(file, page));
        return;
    }
    tiers_note_certain_misses(self->tiers, 1);
    tiers_count_requests(self->tiers, 1);
}

void access_count_outside_hit(accesses *self)
{
    access_log *log = per_thread_obtain(&self->logs, sizeof *log);
    if (log)
        access_log_hit(log, NULL, BUFPOOL_REPEAT);
}

/* Only a page that the advisor samples needs the lock. */
void access_count_outside_read(accesses *self, const bufpool_file *file, bufpool_page_id page)
{
    access_log *log = per_thread_obtain(&self->logs, sizeof *log);
    if (log && !advisor_samples(self->tiers->sampled_keys, page_key(file, page))) {
        atomic_store_explicit(&log->outside_reads, log->outside_reads + 1, memory_order_relaxed);
        return;
    }
    lock_take(self->lock);
    access_drain_own(self);
    access_count_miss(self, file, page, true);
    tiers_note_outside_sample(self->tiers);
    lock_release(self->lock);
}

void access_count_certain_miss(accesses *self)
{
    access_log *log = per_thread_obtain(&self->logs, sizeof *log);
    if (log)
        atomic_store_explicit(&log->certain_misses, log->certain_misses + 1, memory_order_relaxed);
}

void access_count_failed_read(accesses *self)
{
    self->counts.reads--;
}

void access_count_prefetch(accesses *self)
{
    self->counts.misses++;
    self->counts.reads++;
    self->counts.prefetches++;
    tiers_count_requests(self->tiers, 1);
}

/* For a thread with no log, and for the first use of a prefetched page, which was counted as a miss
 * and must be ranked even if the use is a repeat. */
static void hit_under_lock(accesses *self, bufpool_frame *frame, bufpool_access access)
{
    bool first_use = frame_take_prefetched(frame);
    lock_take(self->lock);
    access_drain_own(self);
    self->counts.hits += !first_use;
    tiers_count_requests(self->tiers, !first_use);
    if (access_reaches_policy(access) || (first_use && access == BUFPOOL_REPEAT))
        tiers_access(self->tiers, &frame, 1);
    lock_release(self->lock);
}

/* A full ring means a long run without a miss, when the policy's view matters least. Threads that
 * took turns at it would spend their time passing its lists between processors, so each then stops
 * logging until its next miss, or for a while: longer, the more often this happens. */
static void empty_or_pause(accesses *self, access_log *log)
{
    bool is_alone = lock_try(self->lock);
    if (is_alone) {
        is_alone = !self->last_drained || self->last_drained == log;
        self->last_drained = log;
        drain(self, log);
        lock_release(self->lock);
    }
    if (is_alone)
        log->pause /= 2;
    else
        log->to_skip = log->pause =
            log->pause < LONGEST_PAUSE / 2 ? log->pause * 2 + SHORTEST_PAUSE : LONGEST_PAUSE;
}

void access_hit_slowly(accesses *self, bufpool_frame *frame, bufpool_access access)
{
    access_log *log = per_thread_obtain(&self->logs, sizeof *log);
    if (!log || (frame_state(frame) & FRAME_PREFETCHED)) {
        hit_under_lock(self, frame, access);
        return;
    }
    while (!access_log_hit(log, frame, access))
        empty_or_pause(self, log);
}

size_t access_memory_bytes(const accesses *self)
{
    return per_thread_count(&self->logs) * sizeof(access_log);
}
