/* Counts everything in a pool afresh, and compares that with what the pool believes (rule F12). */
#include "tests/checking/pool_audit.h"

#include "bufpool/eviction/core.h"
#include "bufpool/policy/rule.h"

/* An audit visits every slot. One call in so many makes one, which keeps the cost of a call even.
 */
#define SLOTS_PER_CALL 8

typedef struct tally {
    size_t frames, in_usable_slots, resident, detached, evictable;
    size_t ranked, ranked_and_evictable, transient, unwritable;
    uint64_t used_bytes, unevictable_bytes, page_bytes, transient_bytes, withheld_overflow_bytes;
} tally;

static void count_tier(const bufpool *pool, const bufpool_frame *frame, uint64_t state, tally *sum)
{
    const bufpool_file *file = frame_file(frame);
    const policy *ranking = pool->tiers.policy;
    bool withheld = state & FRAME_WITHHELD;
    ASSERT(F12, frame->tier != TIER_NONE);
    ASSERT(F12, (frame->tier == TIER_UNEVICTABLE) == file->unevictable);
    if (frame->tier == TIER_MAIN) {
        ASSERT(F11, frame->slot < pool->residents.slots.count);
        ASSERT(F7, ranking->queues.nodes[frame->slot].pinned == withheld);
        sum->ranked++;
        sum->ranked_and_evictable += !withheld;
    } else if (frame->tier == TIER_TRANSIENT && !withheld) {
        sum->transient++;
        sum->transient_bytes += file->frame_cost;
    } else if (frame->tier == TIER_UNWRITABLE && !withheld) {
        sum->unwritable++;
    }
    if (withheld && (state & FRAME_MAY_OVERFLOW))
        sum->withheld_overflow_bytes += file->frame_cost;
}

static tally count_frames(bufpool *pool)
{
    residents *pages = &pool->residents;
    tally sum = {0};
    bufpool_frame *frame;
    for (uint32_t slot = 0; (frame = slots_next_used(&pages->slots, &slot));) {
        const bufpool_file *file = frame_file(frame);
        uint64_t state = frame_state(frame);
        ASSERT(F12, frame->slot == slot - 1);
        sum.frames++;
        sum.in_usable_slots += frame->slot < pages->slots.count;
        sum.evictable += !file->unevictable;
        sum.page_bytes += file->page_size;
        *(file->unevictable ? &sum.unevictable_bytes : &sum.used_bytes) += file->frame_cost;
        if (state & FRAME_DETACHED) {
            ASSERT(F6, frame->tier == TIER_NONE);
            sum.detached++;
        } else {
            ASSERT(F6, frame_page(frame) < file->page_limit);
            sum.resident++;
            count_tier(pool, frame, state, &sum);
        }
    }
    return sum;
}

/* Every frame on the list must be in `tier`, unless that is negative, and belong to `file`, unless
 * that is NULL. */
static size_t length_of(const frame_slots *slots, const frame_list *list, list_kind kind, int tier,
                        const bufpool_file *file)
{
    size_t length = 0;
    uint32_t previous = NO_SLOT;
    for (uint32_t slot = list->first; slot != NO_SLOT; slot = slots_link(slots, kind, slot)->next) {
        const bufpool_frame *frame = slots_frame(slots, slot);
        ASSERT(F12, slots_link(slots, kind, slot)->previous == previous);
        ASSERT(F12, tier < 0 || frame->tier == tier);
        ASSERT(F12, !file || (frame_file(frame) == file && (frame_state(frame) & FRAME_RESIDENT)));
        previous = slot;
        length++;
    }
    ASSERT(F12, list->last == previous);
    return length;
}

static void audit_files(const bufpool *pool, const tally *sum)
{
    const residents *pages = &pool->residents;
    size_t resident = 0, detached = 0, in_io = 0;
    for (const bufpool_file *file = pool->files; file; file = file->next) {
        ASSERT(F12, length_of(&pages->slots, &file->frames, LIST_FILE, -1, file) == file->resident);
        resident += file->resident;
        detached += file->detached;
        in_io += file->frames_in_io;
    }
    ASSERT(F12, resident == sum->resident);
    ASSERT(F12, detached == sum->detached);
    ASSERT(F12, in_io == pages->frames_in_io);
}

/* It does not search, since a search has pause points. */
static void audit_table(const residents *pages)
{
    bufpool_frame *frame;
    for (uint32_t slot = 0; (frame = slots_next_used(&pages->slots, &slot));) {
        size_t itself = 0, namesakes = 0;
        uint32_t link =
            (uint32_t)*table_entry(pages->table.array, frame_file(frame), frame_page(frame));
        while (link) {
            const bufpool_frame *other = slots_frame(&pages->slots, link - 1);
            ASSERT(F2, frame_state(other) & FRAME_RESIDENT);
            itself += other == frame;
            namesakes +=
                frame_file(other) == frame_file(frame) && frame_page(other) == frame_page(frame);
            link = other->next_in_chain;
        }
        ASSERT(F2, itself == ((frame_state(frame) & FRAME_RESIDENT) != 0));
        ASSERT(F2, namesakes <= 1);
    }
}

static void count_ranked(void *context, uint32_t slot, const char *queue)
{
    (void)slot, (void)queue;
    ++*(size_t *)context;
}

static void audit_tiers(const bufpool *pool, const tally *sum)
{
    const tiers *order = &pool->tiers;
    const frame_slots *slots = &pool->residents.slots;
    size_t ranked = 0;
    for (unsigned queue = 0; queue < QUEUE_COUNT; queue++)
        queues_list(&order->policy->queues, queue, NULL, count_ranked, &ranked);
    ASSERT(F12, ranked == sum->ranked);
    ASSERT(F12, policy_evictable_count(order->policy) == sum->ranked_and_evictable);
    ASSERT(F12,
           length_of(slots, &order->transient, LIST_TIER, TIER_TRANSIENT, NULL) == sum->transient);
    ASSERT(F12, length_of(slots, &order->unwritable, LIST_TIER, TIER_UNWRITABLE, NULL) ==
                    sum->unwritable);
    ASSERT(F12, order->transient_bytes == sum->transient_bytes);
}

void pool_audit(bufpool *pool)
{
    ASSERT_POOL_LOCKED(F12, &pool->lock);
    const residents *pages = &pool->residents;
    const frame_slots *slots = &pages->slots;
    tally sum = count_frames(pool);
    audit_files(pool, &sum);
    audit_table(pages);
    audit_tiers(pool, &sum);
    ASSERT(F12, slots->used == sum.frames);
    ASSERT(F12, length_of(slots, &slots->free, LIST_FILE, TIER_NONE, NULL) ==
                    slots->count - sum.in_usable_slots);
    ASSERT(F12, pages->evictable_frames == sum.evictable);
    ASSERT(F12, pages->used_bytes == sum.used_bytes);
    ASSERT(F12, pages->unevictable_bytes == sum.unevictable_bytes);
    ASSERT(F12, pages->memory.used_bytes == sum.page_bytes + pages->memory.last_given.size);
    ASSERT(F12, pages->size <= pool->budget.bytes);
    ASSERT(F10, pool->withheld_overflow_bytes == sum.withheld_overflow_bytes);
}

void checks_audit_pool(bufpool *pool)
{
    static _Thread_local size_t credit;
    const frame_slots *slots = &pool->residents.slots;
    credit += SLOTS_PER_CALL;
    if (credit < slots->count + slots->used)
        return;
    credit = 0;
    pool_audit(pool);
}
