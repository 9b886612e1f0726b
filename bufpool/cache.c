/* Cache files: pages that the caller supplies, renames and discards. No lock on entry or return. */
#include "bufpool/cache.h"
#include "bufpool/eviction/admission.h"
#include "bufpool/eviction/shrink.h"

#include <string.h>

bufpool_status bufpool_page_add(bufpool_file *file, bufpool_page_id id, unsigned options,
                                bufpool_frame **out)
{
    bufpool *pool = file->pool;
    newcomer page = {
        file, id, .purpose = options & BUFPOOL_ADD_OVERFLOW ? FOR_OVERFLOW_PAGE : FOR_PRIVATE_PAGE};
    lock_take(&pool->lock);
    bufpool_status status = admission_admit(page, out);
    if (*out)
        space_take_blank(&file->space, id);
    if (*out && !(options & BUFPOOL_ADD_UNCOUNTED) && !file->copies && !file->unevictable)
        access_count_miss(&pool->accesses, file, id, false);
    lock_release(&pool->lock);
    return status == BUFPOOL_OK && !*out ? error_page(BUFPOOL_EXISTS, "add", id) : status;
}

/* With the lock. Takes over the page's frame if nobody uses it, which keeps the page's rank. */
static bufpool_frame *claim_idle_frame(const newcomer *page)
{
    bufpool *pool = page->file->pool;
    bufpool_frame *frame = residents_find(&pool->residents, page->file, page->page);
    if (!frame)
        return NULL;
    uint64_t state = latch_count_pins(&pool->latches, frame);
    return !(state & FRAME_BUSY) && frame_try_reload(frame, state, page->purpose) ? frame : NULL;
}

bufpool_status bufpool_page_put(bufpool_file *file, bufpool_page_id id, const void *data,
                                uint64_t tag, bufpool_frame **out)
{
    bufpool *pool = file->pool;
    newcomer page = {file, id, .purpose = out ? FOR_SHARED_LOAD : FOR_UNPINNED_LOAD};
    lock_take(&pool->lock);
    bufpool_frame *frame = claim_idle_frame(&page);
    bufpool_status status = frame ? BUFPOOL_OK : admission_replace(page, &frame);
    if (frame) {
        space_take_blank(&file->space, id);
        tiers_note_put(&pool->tiers, page_key(file, id));
    }
    lock_release(&pool->lock);
    if (!frame)
        return status;
    memcpy(frame->data, data, file->page_size);
    bufpool_frame_set_tag(frame, tag);
    uint64_t state = frame_end_load(frame);
    latch_wake(&pool->latches, frame, state);
    if (frame_needs_settling(state))
        admission_settle(pool, frame);
    if (out) {
        latch_note_taken(&pool->latches, frame, BUFPOOL_SHARED);
        *out = frame;
    }
    return BUFPOOL_OK;
}

void bufpool_frame_rename(bufpool_frame *frame, bufpool_page_id id)
{
    bufpool *pool = frame_file(frame)->pool;
    lock_take(&pool->lock);
    if (frame_page(frame) != id && (frame_state(frame) & FRAME_RESIDENT)) {
        access_drain_own(&pool->accesses);
        victims_discard(pool, residents_find(&pool->residents, frame_file(frame), id));
        /* A mark names the version, which changes. While a writer is announced, none is added. */
        while (!frame_try_announce_writer(frame, frame_state(frame)))
            continue;
        latch_count_pins(&pool->latches, frame);
        residents_rename(&pool->residents, frame, id);
        latch_wake(&pool->latches, frame, frame_withdraw_writer(frame));
        if (id == BUFPOOL_INVALID_PAGE)
            victims_discard(pool, frame);
    }
    lock_release(&pool->lock);
}

void bufpool_pages_discard(bufpool_file *file, bufpool_page_id first, bufpool_page_id last)
{
    bufpool *pool = file->pool;
    lock_take(&pool->lock);
    victims_discard_range(file, first, last);
    if (file->unevictable)
        shrink_to_fit(pool);
    AUDIT_POOL(pool);
    lock_release(&pool->lock);
}

void bufpool_file_mark_copies(bufpool_file *file)
{
    bufpool *pool = file->pool;
    lock_take(&pool->lock);
    bool is_ranked = !file->copies && !file->unevictable;
    file->copies = true;
    if (is_ranked) {
        file_walk walk = residents_walk(&pool->residents, file);
        for (bufpool_frame *frame; (frame = file_walk_next(&walk));)
            tiers_move(&pool->tiers, frame, TIER_TRANSIENT);
    }
    lock_release(&pool->lock);
}

bool bufpool_file_decline_miss(bufpool_file *file)
{
    (void)file;
    return false;
}

void bufpool_file_count_read(bufpool_file *file, bufpool_page_id id)
{
    access_count_outside_read(&file->pool->accesses, file, id);
}

void cache_count_hit(bufpool_file *file)
{
    access_count_outside_hit(&file->pool->accesses);
}

void cache_count_certain_miss(bufpool_file *file)
{
    access_count_certain_miss(&file->pool->accesses);
}

void cache_set_passing(bufpool_file *file, bool is_passing)
{
    atomic_store_explicit(&file->is_passing, is_passing, memory_order_relaxed);
}

bool cache_is_full(bufpool *pool)
{
    lock_take(&pool->lock);
    bool is_full = pool->residents.used_bytes >= pool->residents.size / 8 * 7;
    lock_release(&pool->lock);
    return is_full;
}

uint64_t cache_size(bufpool *pool)
{
    lock_take(&pool->lock);
    uint64_t size = pool->residents.size;
    lock_release(&pool->lock);
    return size;
}

bufpool_status cache_new_policy(bufpool *pool, size_t capacity, policy **out)
{
    lock_take(&pool->lock);
    bufpool_status status = policy_create(policy_text(pool->tiers.policy), capacity, out);
    lock_release(&pool->lock);
    return status;
}

void cache_trim_to(bufpool_file *file, size_t keep)
{
    lock_take(&file->pool->lock);
    victims_free_idle(file, false, keep);
    lock_release(&file->pool->lock);
}
