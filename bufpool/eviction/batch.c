#include "bufpool/eviction/batch.h"

#include <stdlib.h>

#define SHORTEST_BATCH 4
#define MOST_LATELY_MISSED ((size_t)1 << 18)
#define RANKED_ANYWAY 32 /* one miss in this many, so that a long loop gets in */
#define POOL_SHARE 16    /* all batches together take about one frame in this many */
#define CONTENTION_TO_BATCH 5
#define MOST_CONTENTION 8

static bool starts_in_window(batch *own, uint64_t key)
{
    if (!own->pool_is_full || !own->lately_missed)
        return false;
    uint64_t hash = (key ^ key >> 29) * UINT64_C(0xd6e8feb86659fd93);
    hash = (hash ^ hash >> 32) * UINT64_C(0x9e3779b97f4a7c15);
    uint8_t *place = &own->lately_missed[(hash >> 32) & (own->lately_count - 1)];
    bool was_missed = *place == (uint8_t)(hash >> 56);
    *place = (uint8_t)(hash >> 56);
    return !was_missed && ++own->misses % RANKED_ANYWAY != 0;
}

/* Takes the window's oldest frame back as a blank, if its page was never asked for again. */
static bufpool_frame *reuse_oldest(batches *self, batch *own)
{
    bufpool_frame *frame = own->window[own->oldest].frame;
    uint64_t state = own->window[own->oldest].untouched;
    if (!frame || !frame_swap(frame, &state, frame_freed(state)))
        return NULL;
    table_remove(&self->victims->residents->table, frame);
    atomic_store_explicit(&own->reused, own->reused + 1, memory_order_relaxed);
    return frame;
}

static void give_back(batches *self, const batch *own, bufpool_frame *blank)
{
    lock_take(self->victims->latches->lock);
    residents_give_blank(self->victims->residents, blank, own->page_size, own->frame_cost);
    lock_release(self->victims->latches->lock);
}

/* A page is where batches_enlist finds it before it is read. So a discard that misses it came
 * before the read. */
bool batch_admit(batches *self, frame_group *group, bufpool_page_id page, uint64_t flags,
                 bufpool_frame **out)
{
    batch *own = per_thread_own(&self->threads);
    if (!own || own->next == own->length || own->page_size != group->page_size)
        return false;
    bool in_window = starts_in_window(own, page_key(group, page));
    bufpool_frame *reused = in_window ? reuse_oldest(self, own) : NULL;
    bufpool_frame *frame = reused ? reused : atomic_exchange(&own->blanks[own->next], NULL);
    if (!frame)
        return false;
    uint64_t untouched = frame_state(frame) | FRAME_RESIDENT | FRAME_PENDING;
    *out = residents_install(self->victims->residents, frame, group, page, flags | FRAME_PENDING)
               ? frame
               : NULL;
    if (!*out) {
        give_back(self, own, frame);
        return true;
    }
    if (!reused) {
        own->pending[own->next++] = in_window ? own->window[own->oldest].frame : frame;
        own->published = own->next;
    }
    if (in_window) {
        if (!reused)
            own->window[own->oldest].frame = frame;
        own->window[own->oldest].untouched = untouched;
        own->oldest = (own->oldest + 1) % WINDOW_FRAMES;
    }
    return true;
}

bool batch_is_low(const batches *self)
{
    const batch *own = per_thread_own(&self->threads);
    return own->next * 3 >= own->length * 2;
}

static void enlist_pending(batches *self, batch *any)
{
    for (size_t end = any->published; any->enlisted < end; any->enlisted++)
        if (any->pending[any->enlisted])
            victims_enlist(self->victims, any->pending[any->enlisted]);
}

/* In this order, as a frame moves from the window to the pending ones. True if any was either. */
static bool enlist(batches *self, batch *any)
{
    bool found = any->enlisted < any->published;
    for (size_t i = 0; i < WINDOW_FRAMES; i++) {
        bufpool_frame *frame = any->window[i].frame;
        if (frame && (frame->state & FRAME_PENDING)) {
            victims_enlist(self->victims, frame);
            found = true;
        }
    }
    enlist_pending(self, any);
    return found;
}

static bool free_blanks(batches *self, batch *any)
{
    bool found = false;
    for (size_t i = 0; i < any->length; i++) {
        bufpool_frame *blank = any->blanks[i] ? atomic_exchange(&any->blanks[i], NULL) : NULL;
        if (blank)
            residents_give_blank(self->victims->residents, blank, any->page_size, any->frame_cost);
        found |= blank != NULL;
    }
    return found;
}

/* How many frames a batch should have now; 0 for none. */
static size_t length_for(batches *self)
{
    unsigned thread = thread_number();
    if (thread != self->last_thread)
        self->contention += 2 * (self->contention < MOST_CONTENTION);
    else if (self->contention && --self->contention == 0)
        batches_recall(self);
    self->last_thread = thread;
    if (self->contention < CONTENTION_TO_BATCH)
        return 0;
    size_t length = self->victims->tiers->capacity / POOL_SHARE / (self->threads.end + 1);
    return length < SHORTEST_BATCH ? 0 : length < BATCH_FRAMES ? length : BATCH_FRAMES;
}

static void follow_capacity(batch *own, size_t capacity)
{
    size_t count = MOST_LATELY_MISSED;
    while (count > capacity / 2)
        count /= 2;
    if (count == own->lately_count)
        return;
    free(own->lately_missed);
    own->lately_missed = count ? calloc(count, 1) : NULL;
    own->lately_count = count;
}

batch *batch_begin_refill(batches *self, const frame_group *group)
{
    size_t length = length_for(self);
    batch *own =
        length ? per_thread_obtain(&self->threads, sizeof *own) : per_thread_own(&self->threads);
    if (!own || (!length && !own->length))
        return NULL;
    enlist_pending(self, own);
    if (length != own->length || group->page_size != own->page_size) {
        enlist(self, own);
        free_blanks(self, own);
    }
    follow_capacity(own, length ? self->victims->tiers->capacity : 0);
    own->page_size = group->page_size;
    own->frame_cost = group->frame_cost;
    own->length = length;
    own->published = own->enlisted = own->next = 0;
    return own;
}

bool batch_wants_blank(batch *own)
{
    while (own->next < own->length && own->blanks[own->next])
        own->next++;
    return own->next < own->length;
}

void batch_add_blank(batch *own, bufpool_frame *blank)
{
    atomic_store_explicit(&own->blanks[own->next], blank, memory_order_release);
}

void batch_end_refill(batch *own, bool pool_is_full)
{
    own->pool_is_full = pool_is_full;
    own->next = 0;
}

void batches_enlist(batches *self)
{
    unsigned thread = 0;
    for (batch *any; (any = per_thread_next(&self->threads, &thread));)
        enlist(self, any);
}

bool batches_recall(batches *self)
{
    bool found = false;
    unsigned thread = 0;
    for (batch *any; (any = per_thread_next(&self->threads, &thread));) {
        found |= enlist(self, any);
        found |= free_blanks(self, any);
    }
    return found;
}

uint64_t batches_reused(const batches *self)
{
    uint64_t reused = 0;
    unsigned thread = 0;
    for (const batch *any; (any = per_thread_next(&self->threads, &thread));)
        reused += any->reused;
    return reused;
}

size_t batches_memory_bytes(const batches *self)
{
    size_t bytes = 0;
    unsigned thread = 0;
    for (const batch *any; (any = per_thread_next(&self->threads, &thread));)
        bytes += sizeof *any + any->lately_count;
    return bytes;
}

void batches_destroy(batches *self)
{
    unsigned thread = 0;
    for (batch *any; (any = per_thread_next(&self->threads, &thread));)
        free(any->lately_missed);
    per_thread_free(&self->threads);
}
