#include "bufpool/eviction/batch.h"

#define SHORTEST_BATCH 4
#define POOL_SHARE 16 /* all batches together take about one frame in this many */
#define CONTENTION_TO_BATCH 5
#define MOST_CONTENTION 8

bool batch_admit(batches *self, frame_group *group, bufpool_page_id page, uint64_t flags,
                 bufpool_frame **out)
{
    batch *own = per_thread_own(&self->threads);
    if (!own || own->next == own->length || own->page_size != group->page_size ||
        !(*out = atomic_exchange(&own->blanks[own->next], NULL)))
        return false;
    if (!residents_install(self->victims->residents, *out, group, page, flags | FRAME_PENDING)) {
        own->blanks[own->next] = *out;
        *out = NULL;
        return true;
    }
    /* Before the page is read: a discard that does not find it here has come before the read. */
    own->pending[own->next++] = *out;
    own->published = own->next;
    return true;
}

bool batch_is_low(const batches *self)
{
    const batch *own = per_thread_own(&self->threads);
    return own->next * 3 >= own->length * 2;
}

static void enlist(batches *self, batch *any)
{
    for (size_t end = any->published; any->enlisted < end; any->enlisted++)
        victims_enlist(self->victims, any->pending[any->enlisted]);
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
    else if (self->contention)
        self->contention--;
    self->last_thread = thread;
    if (self->contention < CONTENTION_TO_BATCH)
        return 0;
    size_t length = self->victims->tiers->capacity / POOL_SHARE / (self->threads.end + 1);
    return length < SHORTEST_BATCH ? 0 : length < BATCH_FRAMES ? length : BATCH_FRAMES;
}

batch *batch_begin_refill(batches *self, const frame_group *group)
{
    size_t length = length_for(self);
    batch *own =
        length ? per_thread_obtain(&self->threads, sizeof *own) : per_thread_own(&self->threads);
    if (!own || (!length && !own->length))
        return NULL;
    enlist(self, own);
    if (length != own->length || group->page_size != own->page_size)
        free_blanks(self, own);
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

void batch_end_refill(batch *own)
{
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
        found |= any->enlisted < any->published;
        enlist(self, any);
        found |= free_blanks(self, any);
    }
    return found;
}

size_t batches_memory_bytes(const batches *self)
{
    return per_thread_count(&self->threads) * sizeof(batch);
}

void batches_destroy(batches *self)
{
    per_thread_free(&self->threads);
}
