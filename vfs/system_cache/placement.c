#include "vfs/system_cache/placement.h"
#include "bufpool/cache.h"

#include <fcntl.h>
#include <stdlib.h>

#define MEBIBYTE ((size_t)1 << 20)
#define FREE_BYTES_IN_TRANSACTION (2 * MEBIBYTE)
#define FREE_BYTES_WITHOUT_SIZE (4 * MEBIBYTE)

#define MISSES_PER_REPORT 32
#define MISSES_PER_LOOK 128 /* for other processes */

/* A sign of another process adds its weight, and each look without one takes off 1. */
#define SIGN_WEIGHT 64
#define COMPANY_THRESHOLD (2 * SIGN_WEIGHT + 1)
#define MOST_COMPANY (10 * SIGN_WEIGHT)
#define BYTES_IN_COMPANY (4 * MEBIBYTE)
#define LEAF_SHARE_IN_COMPANY 2 /* of those, from the file's start, so that a small file fits */

#define MISSES_PER_HIT_IN_TURNOVER 3
#define MISSES_PER_FRAME_IN_TURNOVER 32
#define MISSES_TO_JUDGE_TURNOVER 1024

typedef struct page_set {
    uint64_t size; /* in pages; higher ones wrap around */
    atomic_uint emptied_at;
    _Atomic uint8_t bits[];
} page_set;

static _Atomic uint64_t company_drops;

uint64_t placement_company_drops(void)
{
    return company_drops;
}

void habits_free(file_habits *habits)
{
    free(habits->passed_by);
    free(habits->missed_lately);
}

static bool is_mappable(const placement *self)
{
    return mapped_is_possible(&self->mapped, self->lower);
}

bool placement_is_in_company(const placement *self)
{
    return atomic_load_explicit(&self->habits->company, memory_order_relaxed) >=
               COMPANY_THRESHOLD &&
           is_mappable(self);
}

static size_t resident_bytes(const placement *self)
{
    return bufpool_file_resident(coherence_pages(self->view)) * coherence_page_size(self->view);
}

static uint64_t poolful(const placement *self)
{
    return runtime.size / coherence_page_size(self->view);
}

static uint64_t bytes_in_company(void)
{
    return runtime.size / 4 < BYTES_IN_COMPANY ? runtime.size / 4 : BYTES_IN_COMPANY;
}

/* In WAL mode every connection keeps a lock on the file. Our own do not show. */
static bool another_process_has_lock(const lower_file *lower)
{
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    return fcntl(lower->descriptor, F_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

static void look_for_company(placement *self)
{
    file_habits *habits = self->habits;
    unsigned changes = shared_pages_foreign_changes(self->pages);
    bool has_sign = atomic_exchange(&habits->foreign_changes, changes) != changes ||
                    another_process_has_lock(self->lower);
    unsigned company = habits->company;
    if (has_sign)
        habits->company = company < MOST_COMPANY ? company + SIGN_WEIGHT : company;
    else if (company)
        habits->company = company - 1;

    if (placement_is_in_company(self) && !habits->was_warmed &&
        resident_bytes(self) > BYTES_IN_COMPANY * 3 / 2) {
        company_drops += bufpool_file_resident(coherence_pages(self->view));
        shared_pages_drop(self->pages);
        bufpool_release_idle(runtime.pool, BYTES_IN_COMPANY);
    }
}

/* A poolful of misses must bring few hits before frames are refused. A short while is enough to
 * show that they pay again. */
static void judge_turnover(placement *self)
{
    file_habits *habits = self->habits;
    habits->pool_is_full = cache_is_full(runtime.pool);
    if (!habits->pool_is_full) {
        habits->is_turning_over = false;
        habits->window_hits = habits->window_misses = 0;
        return;
    }
    unsigned hits = atomic_fetch_add(&habits->window_hits, self->leaf_hits) + self->leaf_hits;
    unsigned misses = atomic_fetch_add(&habits->window_misses, self->misses) + self->misses;
    if (misses < MISSES_TO_JUDGE_TURNOVER || (!habits->is_turning_over && misses < poolful(self)))
        return;
    habits->is_turning_over = hits < misses / MISSES_PER_HIT_IN_TURNOVER;
    habits->window_hits = habits->window_misses = 0;
}

static void report(placement *self)
{
    if (self->misses && is_mappable(self)) {
        unsigned before = atomic_fetch_add(&self->habits->misses, self->misses);
        if (before / MISSES_PER_LOOK != (before + self->misses) / MISSES_PER_LOOK)
            look_for_company(self);
        judge_turnover(self);
    }
    self->leaf_hits = self->misses = 0;
}

void placement_close(placement *self)
{
    report(self);
    mapped_close(&self->mapped);
}

/* Makes the set at its first use. NULL if out of memory. */
static page_set *set_at(page_set *_Atomic *place, const placement *self)
{
    page_set *set = *place;
    sqlite3_int64 bytes;
    if (set || lower_size(self->lower, &bytes) != SQLITE_OK)
        return set;
    uint64_t size = (uint64_t)bytes / coherence_page_size(self->view) * 2 + 65536;
    page_set *made = calloc(1, sizeof *made + size / 8 + 1);
    if (made)
        made->size = size;
    if (atomic_compare_exchange_strong(place, &set, made))
        return made;
    free(made);
    return set;
}

/* Says whether the page was there already. */
static bool set_add(page_set *set, uint32_t page)
{
    uint64_t bit = page < set->size ? page : page % set->size;
    uint8_t byte = atomic_load_explicit(&set->bits[bit / 8], memory_order_relaxed);
    atomic_store_explicit(&set->bits[bit / 8], (uint8_t)(byte | 1U << bit % 8),
                          memory_order_relaxed);
    return byte >> bit % 8 & 1;
}

static bool was_passed_by(placement *self, uint32_t page)
{
    page_set *set = set_at(&self->habits->passed_by, self);
    return !set || set_add(set, page);
}

/* The set is emptied after each poolful of misses. */
static bool was_missed_lately(placement *self, uint32_t page)
{
    file_habits *habits = self->habits;
    page_set *set = set_at(&habits->missed_lately, self);
    if (!set)
        return true;
    unsigned misses = atomic_load_explicit(&habits->misses, memory_order_relaxed);
    if (misses - atomic_load_explicit(&set->emptied_at, memory_order_relaxed) > poolful(self)) {
        set->emptied_at = misses;
        for (uint64_t i = 0; i <= set->size / 8; i++)
            if (atomic_load_explicit(&set->bits[i], memory_order_relaxed))
                atomic_store_explicit(&set->bits[i], 0, memory_order_relaxed);
    }
    return set_add(set, page);
}

/* Nobody has asked for the memory, and the file could take all of it. */
static bool must_show_reuse(placement *self, uint32_t page, bool is_long)
{
    if (pool_size_is_given() || !is_mappable(self))
        return false;
    if (!self->habits->exceeds_pool && page > poolful(self))
        self->habits->exceeds_pool = true;
    size_t free_bytes = FREE_BYTES_WITHOUT_SIZE + self->own_cache->most_bytes;
    return self->habits->exceeds_pool && (is_long || resident_bytes(self) > free_bytes);
}

bool placement_has_room(const placement *self)
{
    return !placement_is_in_company(self) || resident_bytes(self) < bytes_in_company();
}

/* A large writer, such as VACUUM, reads each page again for its journal. That is no second pass. */
static bool decide(placement *self, uint32_t page, page_origin origin, bool is_writer)
{
    size_t page_size = coherence_page_size(self->view);
    bool is_from_file = origin == PAGE_FROM_FILE;
    self->refusal = placement_is_in_company(self) ? REFUSED_IN_COMPANY : REFUSED_NOT;
    if (self->refusal == REFUSED_IN_COMPANY)
        return (!is_from_file || page * page_size <= bytes_in_company() / LEAF_SHARE_IN_COMPANY) &&
               placement_has_room(self);
    if (!runtime.policy_is_auto)
        return true;
    self->brought_in += page_size;
    bool is_long = self->brought_in > FREE_BYTES_IN_TRANSACTION &&
                   (self->brought_in > self->own_cache->most_bytes || pool_size_is_given());
    bool is_unproven =
        is_from_file && must_show_reuse(self, page, is_long) && !was_missed_lately(self, page);
    if (is_long && (is_writer || !was_passed_by(self, page))) {
        self->refusal = REFUSED_IN_PASSING;
        return false;
    }
    if (is_unproven)
        return false;
    bool is_turning_over =
        atomic_load_explicit(&self->habits->is_turning_over, memory_order_relaxed);
    return !is_from_file || !is_turning_over || !is_mappable(self) ||
           (self->habits->misses + self->misses) % MISSES_PER_FRAME_IN_TURNOVER == 0;
}

bool placement_gives_frame(placement *self, uint32_t page, page_origin origin, bool is_writer)
{
    if (!runtime.system_cache || page == 1)
        return true;
    if (origin == PAGE_FROM_FILE && ++self->misses >= MISSES_PER_REPORT)
        report(self);
    return decide(self, page, origin, is_writer);
}

bool placement_wants_mapping(const placement *self, bool gets_frame)
{
    return runtime.system_cache &&
           (!gets_frame || atomic_load_explicit(&self->habits->pool_is_full, memory_order_relaxed));
}
