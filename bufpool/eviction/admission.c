#include "bufpool/eviction/admission.h"

#include "bufpool/eviction/shrink.h"
#include "bufpool/eviction/write_back.h"

/* Pinned pages that may overflow leave the other pages one part in this many (rule F10). */
#define RESERVED_SHARE 4

/* How much of an excess one miss or one unpin evicts. Whoever caused it does the rest (rule F9). */
#define EXCESS_PER_CALL ((uint64_t)FRAMES_PER_TURN * USUAL_PAGE_SIZE)

/* The bytes that count against the pool's size. */
static uint64_t charged_bytes(const bufpool *pool)
{
    uint64_t most = pool->residents.size - pool->residents.size / RESERVED_SHARE;
    uint64_t excused =
        pool->withheld_overflow_bytes > most ? pool->withheld_overflow_bytes - most : 0;
    return pool->residents.used_bytes - excused;
}

/* What a miss or an unpin must bring the charged bytes down to. */
static uint64_t goal_of_one_call(const bufpool *pool)
{
    uint64_t charged = charged_bytes(pool);
    uint64_t size = pool->residents.size;
    return charged > size + EXCESS_PER_CALL ? charged - EXCESS_PER_CALL : size;
}

/* A search for room. */
typedef struct search {
    bool transient; /* the room is for a transient page */
    bool no_wait;   /* fail rather than let go of the lock */
    bool unlocked;  /* set when a step may have let go of it */
    size_t withheld;
} search;

/* One step towards more room. BUFPOOL_FULL has no message. */
static inline bufpool_status evict_step(bufpool *pool, search *room)
{
    bufpool_frame *frame = tiers_victim(&pool->tiers, room->transient);
    if (!frame) {
        if (!pool->residents.frames_in_io || room->no_wait)
            return BUFPOOL_FULL;
        room->unlocked = true;
        lock_await_io(&pool->lock);
        return BUFPOOL_OK;
    }

    uint64_t state = latch_count_pins(&pool->latches, frame);
    if (state & FRAME_BUSY) {
        /* Prefetching has used up its allowance, and going further would push hot pages out. */
        if (room->no_wait && (state & FRAME_LOADING) && (state & FRAME_PREFETCHED))
            return BUFPOOL_FULL;
        victims_withhold(pool, frame, state);
        room->unlocked |= !room->no_wait && lock_take_turns(&pool->lock, &room->withheld);
    } else if ((state & FRAME_DIRTY) && frame_file(frame)->store) {
        if (room->no_wait)
            return BUFPOOL_FULL;
        room->unlocked = true;
        return write_back_victim(pool, frame, state);
    } else if (victims_try_free(pool, frame, state, LEAVING_EVICTED)) {
        tiers_retry_unwritable(&pool->tiers);
    }
    return BUFPOOL_OK;
}

/* The system has room for `size` bytes of the budget. */
__attribute__((noinline)) static void follow_size(bufpool *pool, const newcomer *page,
                                                  uint64_t size)
{
    if (size != pool->residents.size) {
        residents_set_size(&pool->residents, size);
        tiers_update_capacity(&pool->tiers, page->file->frame_cost);
    }
    if (size < pool->budget.bytes)
        shrink_address_space(pool, page->purpose != FOR_PREFETCH);
}

static bufpool_status report_full(const bufpool *pool, const bufpool_file *file)
{
    if (file->frame_cost > pool->residents.size)
        return bufpool_error_set(BUFPOOL_FULL, "pool full: %llu bytes cannot hold a page of %zu",
                                 (unsigned long long)pool->residents.size, file->page_size);
    return bufpool_error_set(BUFPOOL_FULL, "pool full: every frame is pinned");
}

static bool have_free_slot(bufpool *pool)
{
    frame_slots *slots = &pool->residents.slots;
    while (slots_are_exhausted(slots)) {
        if (policy_reserve(pool->tiers.policy, slots_next_count(slots)) != BUFPOOL_OK)
            return false;
        if (!slots_grow(slots))
            return false;
        table_grow(&pool->residents.table);
    }
    return true;
}

/* As admission_admit, but sets `*refused` if the system has no memory for the frame. */
static inline bufpool_status try_to_admit(bufpool *pool, const newcomer *page, search *room,
                                          bufpool_frame **out, bool *refused)
{
    bufpool_file *file = page->file;
    residents *pages = &pool->residents;
    bufpool_status status = BUFPOOL_OK;
    uint64_t goal = 0;
    room->unlocked = true;
    for (;;) {
        if (room->unlocked) {
            if (residents_find(pages, file, page->page))
                return BUFPOOL_OK;
            if (page->must_be_allocated && space_is_deallocated(&file->space, page->page))
                return error_deallocated(page->page);
            goal = goal_of_one_call(pool);
            room->unlocked = false;
        }
        if (status != BUFPOOL_OK || file->unevictable ||
            charged_bytes(pool) + file->frame_cost <= goal)
            break;
        if (!page->transient)
            policy_announce(pool->tiers.policy, page_key(file, page->page));
        status = file->frame_cost > pages->size ? BUFPOOL_FULL : evict_step(pool, room);
    }
    /* Pinned pages may exceed a size that was reduced for the host's sake, up to the budget. */
    bool within_budget = status == BUFPOOL_FULL && !room->no_wait &&
                         pages->used_bytes + file->frame_cost <= pool->budget.bytes;
    if (status != BUFPOOL_OK && page->purpose != FOR_OVERFLOW_PAGE && !within_budget)
        return status == BUFPOOL_FULL ? report_full(pool, file) : status;

    bufpool_frame *frame =
        have_free_slot(pool) ? residents_add(pages, file, page->page, page->purpose) : NULL;
    *refused = !frame;
    if (!frame)
        return BUFPOOL_OK;
    tiers_admit(&pool->tiers, frame, page->transient);
    /* A page that does not fit is withheld, so that its unpin comes back to evict it. */
    while (status != BUFPOOL_OK && !(frame_state(frame) & FRAME_WITHHELD))
        victims_withhold(pool, frame, frame_state(frame));
    *out = frame;
    return BUFPOOL_OK;
}

/* The first refusal of memory shrinks the pool. Each later one evicts a page, until memory of the
 * right size comes free. */
bufpool_status admission_admit(newcomer page, bufpool_frame **out)
{
    bufpool *pool = page.file->pool;
    ASSERT_POOL_LOCKED(F2, &pool->lock);
    AUDIT_POOL(pool);
    *out = NULL;
    if (page.page == BUFPOOL_INVALID_PAGE)
        return bufpool_error_set(BUFPOOL_INVALID, "the page id is invalid");
    page.transient |= page.file->copies;
    access_drain_own(&pool->accesses);
    if ((pool->budget.until_review -= (int64_t)page.file->frame_cost) < 0)
        follow_size(pool, &page, budget_review(&pool->budget));

    search room = {.transient = page.transient, .no_wait = page.purpose == FOR_PREFETCH};
    for (bool is_first = true;; is_first = false) {
        bool refused = false;
        bufpool_status status = try_to_admit(pool, &page, &room, out, &refused);
        if (!refused)
            return status;
        if (is_first)
            follow_size(pool, &page, budget_note_refusal(&pool->budget));
        else if (evict_step(pool, &room) != BUFPOOL_OK)
            return error_no_memory();
    }
}

bufpool_status admission_replace(newcomer page, bufpool_frame **out)
{
    bufpool *pool = page.file->pool;
    bufpool_status status;
    while ((status = admission_admit(page, out)) == BUFPOOL_OK && !*out)
        victims_discard(pool, residents_find(&pool->residents, page.file, page.page));
    return status;
}

/* The size is read at each step, since another thread may change it meanwhile. */
static bufpool_status evict_down_to(bufpool *pool, uint64_t goal)
{
    bufpool_status status = BUFPOOL_OK;
    search room = {0};
    size_t steps = 0;
    while (status == BUFPOOL_OK && charged_bytes(pool) > goal &&
           charged_bytes(pool) > pool->residents.size) {
        if (!steps)
            access_drain_own(&pool->accesses);
        status = evict_step(pool, &room);
        lock_take_turns(&pool->lock, &steps);
    }
    return status == BUFPOOL_FULL ? BUFPOOL_OK : status;
}

bufpool_status admission_shed_overflow(bufpool *pool)
{
    bufpool_status status = evict_down_to(pool, 0);
    shrink_to_fit(pool);
    return status;
}

void admission_settle(bufpool *pool, bufpool_frame *frame)
{
    PAUSE_POINT("admission: a frame is to be settled");
    lock_take(&pool->lock);
    victims_settle(pool, frame);
    /* A failed write leaves its page dirty, for a later call to report. */
    (void)evict_down_to(pool, goal_of_one_call(pool));
    memory_trim(&pool->residents.memory, pool->residents.memory.limit);
    AUDIT_POOL(pool);
    lock_release(&pool->lock);
}
