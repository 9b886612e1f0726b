/* Making room. Called with the pool lock, which is released to write a victim or to wait. */
#include "bufpool/pool.h"

/* Keeps a busy frame out of the search for victims until it is idle. */
static void park(bufpool *pool, bufpool_frame *frame, uint64_t state)
{
    if (frame_swap(frame, &state, state | FRAME_PARKED))
        rank_set_parked(pool, frame, true);
}

/* One step towards more room. BUFPOOL_FULL has no message. Sets `*unlocked` if it may have let go
 * of the lock. */
__attribute__((always_inline)) static inline bufpool_status evict_step(bufpool *pool, unsigned how,
                                                                       bool *unlocked)
{
    bufpool_frame *frame = rank_victim(pool, how & ADMIT_SPARE);
    if (!frame) {
        if (!pool->frames_in_io || (how & ADMIT_NO_WAIT))
            return BUFPOOL_FULL;
        *unlocked = true;
        wait_uncancellably(&pool->io_finished, &pool->lock);
        return BUFPOOL_OK;
    }

    uint64_t state = frame_state(frame);
    if (state & FRAME_BUSY) {
        /* Read-ahead has used up its allowance, and going further would push hot pages out. */
        if ((how & ADMIT_NO_WAIT) && (state & FRAME_LOADING) && (state & FRAME_UNUSED))
            return BUFPOOL_FULL;
        park(pool, frame, state);
    } else if ((state & FRAME_DIRTY) && frame_file(frame)->store) {
        *unlocked = true;
        return how & ADMIT_NO_WAIT ? BUFPOOL_FULL : write_back_victim(frame, state);
    } else if (frame_try_free(frame, state, true)) {
        pool->counters.evictions++;
        /* Each success earns a failed victim another try, as its trouble may have passed. */
        if (pool->unwritable.first != NO_SLOT)
            rank_move(pool, pool_frame(pool, pool->unwritable.first), TIER_MAIN);
    }
    return BUFPOOL_OK;
}

/* Evicts by address and not by rank, since a mapping can go only when all its pages have. */
static void vacate_surplus(bufpool *pool, unsigned how)
{
    if (!memory_has_surplus(&pool->memory))
        return;
    for (uint32_t slot = 0; slot < pool_slot_count(pool); slot++) {
        const bufpool_frame *frame = pool_frame(pool, slot);
        if ((frame_state(frame) & FRAME_PINNED) || frame->tier == TIER_FIXED)
            memory_keep(&pool->memory, pool_links(pool, slot)->slab);
    }
    memory_choose_surplus(&pool->memory);
    for (uint32_t slot = 0; slot < pool_slot_count(pool); slot++) {
        bufpool_frame *frame = pool_frame(pool, slot);
        for (uint64_t state; ((state = frame_state(frame)) & FRAME_RESIDENT) &&
                             !(state & FRAME_BUSY) && frame->tier != TIER_FIXED &&
                             memory_is_surplus(&pool->memory, pool_links(pool, slot)->slab);) {
            if (!(state & FRAME_DIRTY) || !frame_file(frame)->store)
                pool->counters.evictions += frame_try_free(frame, state, false);
            else if ((how & ADMIT_NO_WAIT) || frame->tier == TIER_UNWRITABLE ||
                     write_back_victim(frame, state) != BUFPOOL_OK)
                break;
        }
    }
    memory_set_limit(&pool->memory, pool->size + pool->unevictable_bytes);
}

__attribute__((noinline)) static void review_size(bufpool_file *file, unsigned how)
{
    bufpool *pool = file->pool;
    budget_review(pool, file->frame_cost);
    if (pool->size < pool->budget)
        vacate_surplus(pool, how);
}

/* The first refusal shrinks the pool. Each later one evicts a page, until memory of the right size
 * comes free. */
__attribute__((noinline)) static bufpool_status recover_from_refusal(bufpool_file *file,
                                                                     unsigned how, bool is_first)
{
    if (is_first) {
        budget_note_refusal(file->pool, file->frame_cost);
        vacate_surplus(file->pool, how);
        return BUFPOOL_OK;
    }
    bool unlocked;
    bufpool_status status = evict_step(file->pool, how, &unlocked);
    return status == BUFPOOL_FULL ? error_no_memory() : status;
}

static bufpool_status report_deallocated(bufpool_page_id page)
{
    return bufpool_error_set(BUFPOOL_INVALID, "page %llu of segment %u was deallocated",
                             (unsigned long long)BUFPOOL_PAGE_NUMBER(page),
                             BUFPOOL_PAGE_SEGMENT(page));
}

static bufpool_status report_full(const bufpool_file *file)
{
    if (file->frame_cost > file->pool->size)
        return bufpool_error_set(BUFPOOL_FULL, "pool full: %llu bytes cannot hold a page of %zu",
                                 (unsigned long long)file->pool->size, file->page_size);
    return bufpool_error_set(BUFPOOL_FULL, "pool full: every frame is pinned");
}

/* As evict_and_admit, but when memory is refused it succeeds with no frame. */
static inline bufpool_status try_to_admit(bufpool_file *file, bufpool_page_id page, uint64_t flags,
                                          unsigned how, bufpool_frame **out)
{
    bufpool *pool = file->pool;
    bufpool_status status = BUFPOOL_OK;
    for (bool unlocked = true;;) {
        if (unlocked && pool_search(file, page))
            return BUFPOOL_EXISTS;
        if ((how & ADMIT_ALLOCATED) && file->space_count && space_is_deallocated(file, page))
            return report_deallocated(page);
        if (status != BUFPOOL_OK || file->unevictable ||
            pool->used_bytes + file->frame_cost <= pool->size)
            break;
        if (!(how & ADMIT_SPARE))
            policy_announce(pool->policy, page_key(file, page));
        unlocked = false;
        status = file->frame_cost > pool->size ? BUFPOOL_FULL : evict_step(pool, how, &unlocked);
    }
    /* Pinned pages may exceed a size that was reduced for the host's sake, up to the budget. */
    bool within_budget = status == BUFPOOL_FULL && !(how & ADMIT_NO_WAIT) &&
                         pool->used_bytes + file->frame_cost <= pool->budget;
    if (status != BUFPOOL_OK && !(how & ADMIT_OVERFLOW) && !within_budget)
        return status == BUFPOOL_FULL ? report_full(file) : status;

    *out = frame_create(file, page, flags, how & ADMIT_SPARE);
    /* Parked, so that its unpin comes back here and returns the overflow. */
    if (*out && status != BUFPOOL_OK)
        park(pool, *out, frame_state(*out));
    return BUFPOOL_OK;
}

bufpool_status evict_and_admit(bufpool_file *file, bufpool_page_id page, uint64_t flags,
                               unsigned how, bufpool_frame **out)
{
    bufpool *pool = file->pool;
    if (page == BUFPOOL_INVALID_PAGE)
        return bufpool_error_set(BUFPOOL_INVALID, "the page id is invalid");
    if (file->copies)
        how |= ADMIT_SPARE;
    access_drain_own(pool);
    pool->until_review -= (int64_t)file->frame_cost;
    if (pool->until_review < 0)
        review_size(file, how);

    for (bool is_first = true;; is_first = false) {
        bufpool_status status = try_to_admit(file, page, flags, how, out);
        if (status != BUFPOOL_OK || *out)
            return status;
        status = recover_from_refusal(file, how, is_first);
        if (status != BUFPOOL_OK)
            return status;
    }
}

bufpool_status evict_overflow(bufpool *pool)
{
    if (pool->used_bytes <= pool->size)
        return BUFPOOL_OK;
    access_drain_own(pool);
    bufpool_status status = BUFPOOL_OK;
    for (bool unlocked; status == BUFPOOL_OK && pool->used_bytes > pool->size;)
        status = evict_step(pool, 0, &unlocked);
    memory_set_limit(&pool->memory, pool->size + pool->unevictable_bytes);
    return status == BUFPOOL_FULL ? BUFPOOL_OK : status;
}
