#include "bufpool/frames/latch.h"

/* With this many counted pins a frame takes no marks, so that collecting cannot pass the limit. */
#define MANY_READERS (FRAME_READERS / 2)
#define TIME_TO_GIVE_WAY SECOND

/* Frames that are being written to, or that nobody shares, would gain nothing by marks. */
#define NEVER_MARKABLE                                                                             \
    (FRAME_DIRTY | FRAME_PRIVATE | FRAME_WITHHELD | FRAME_DETACHED | FRAME_WRITER_WAITING |        \
     FRAME_COLLECTING)

void latches_init(latches *self, page_table *table, pool_lock *lock)
{
    self->table = table;
    self->lock = lock;
}

void latches_destroy(latches *self)
{
    per_thread_free(&self->pins);
}

size_t latches_memory_bytes(const latches *self)
{
    return per_thread_count(&self->pins) * sizeof(thread_pins);
}

/* ---- Waiting ---- */

static struct wait_stripe *stripe_of(latches *self, const bufpool_frame *frame)
{
    return &self->stripes[frame->slot % WAIT_STRIPES];
}

/* May return early. */
static void wait_for(latches *self, bufpool_frame *frame, uint64_t state, uint64_t longest)
{
    struct wait_stripe *stripe = stripe_of(self, frame);
    mutex_take(&stripe->lock);
    if (frame_swap(frame, &state, state | FRAME_WAITERS))
        condition_wait_for(&stripe->changed, &stripe->lock, longest);
    mutex_release(&stripe->lock);
}

void latch_wait(latches *self, bufpool_frame *frame, uint64_t state)
{
    wait_for(self, frame, state, SECOND);
}

void latch_wake(latches *self, const bufpool_frame *frame)
{
    struct wait_stripe *stripe = stripe_of(self, frame);
    mutex_take(&stripe->lock);
    condition_announce(&stripe->changed);
    mutex_release(&stripe->lock);
}

uint64_t latch_clear(latches *self, bufpool_frame *frame, uint64_t flags)
{
    uint64_t before = atomic_fetch_and(&frame->state, ~(flags | FRAME_WAITERS));
    if (before & FRAME_WAITERS)
        latch_wake(self, frame);
    return before & ~flags;
}

/* ---- Marks ---- */

/* What a latch adds to its bucket: one in the low bits, and above them which frame it is on. */
static uint32_t weight_of(const bufpool_frame *frame)
{
    return frame->slot / PIN_BUCKETS * (BUFPOOL_MAX_PINS + 1U) + 1;
}

/* With several counted latches in the bucket, it cannot be told which frames they are on. */
static bool may_have_counted(const pin_bucket *bucket, const bufpool_frame *frame)
{
    uint32_t sum = bucket->counted + bucket->collected;
    return (sum & BUFPOOL_MAX_PINS) == 1 ? sum == weight_of(frame) : sum != 0;
}

uint64_t latch_collect_marks(latches *self, bufpool_frame *frame)
{
    uint64_t mark =
        latch_mark(frame, atomic_fetch_add(&frame->state, FRAME_COLLECTING - FRAME_MARKABLE));
    uint64_t change = -FRAME_COLLECTING;
    unsigned thread = 0;
    for (thread_pins *pins; (pins = per_thread_next(&self->pins, &thread));) {
        pin_bucket *bucket = latch_bucket(pins, frame);
        for (size_t i = 0; i < MARKS_PER_BUCKET; i++) {
            uint64_t found = bucket->marks[i];
            if (found != mark)
                continue;
            /* First, so that the thread never seems to hold nothing. */
            bucket->collected += weight_of(frame);
            if (atomic_compare_exchange_strong(&bucket->marks[i], &found, 0))
                change += FRAME_ONE_READER;
            else
                bucket->collected -= weight_of(frame);
        }
    }
    return atomic_fetch_add(&frame->state, change) + change;
}

void latch_collect_all(latches *self)
{
    unsigned thread = 0;
    for (thread_pins *pins; (pins = per_thread_next(&self->pins, &thread));) {
        for (size_t i = 0; i < (size_t)PIN_BUCKETS * MARKS_PER_BUCKET; i++) {
            uint32_t link = (uint32_t)pins->buckets[i % PIN_BUCKETS].marks[i / PIN_BUCKETS];
            if (link)
                latch_census(self, slots_frame(self->table->slots, link - 1));
        }
    }
}

static void collect_or_await_collector(latches *self, bufpool_frame *frame)
{
    lock_take(self->lock);
    latch_census(self, frame);
    lock_release(self->lock);
}

/* It may say so wrongly, if the thread has latched other frames of the bucket. */
static bool shares_already(latches *self, const bufpool_frame *frame, uint64_t state)
{
    if (!(state & (FRAME_READERS | FRAME_MAY_HAVE_MARKS)))
        return false;
    thread_pins *pins = per_thread_own(&self->pins);
    if (!pins)
        return thread_number() == THREAD_UNNUMBERED;
    const pin_bucket *bucket = latch_bucket(pins, frame);
    for (size_t i = 0; i < MARKS_PER_BUCKET; i++)
        if (bucket->marks[i] == latch_mark(frame, state))
            return true;
    return may_have_counted(bucket, frame);
}

/* ---- Latching ---- */

void latch_note_taken(latches *self, bufpool_frame *frame, bufpool_latch latch)
{
    thread_pins *pins;
    if (latch == BUFPOOL_EXCLUSIVE)
        atomic_store_explicit(&frame->owner, thread_serial(), memory_order_relaxed);
    else if (!(frame_state(frame) & FRAME_PRIVATE) &&
             ((pins = per_thread_quickly(&self->pins)) ||
              (pins = per_thread_obtain(&self->pins, sizeof *pins))))
        latch_bucket(pins, frame)->counted += weight_of(frame);
}

static bool add_reader(latches *self, bufpool_frame *frame, uint64_t state)
{
    bool markable = !(state & NEVER_MARKABLE) && (state & FRAME_READERS) < MANY_READERS;
    if (!frame_swap(frame, &state, (state + FRAME_ONE_READER) | (markable ? FRAME_MARKABLE : 0)))
        return false;
    latch_note_taken(self, frame, BUFPOOL_SHARED);
    return true;
}

bool latch_try_counted(latches *self, bufpool_frame *frame, uint64_t state)
{
    return !(state & (FRAME_EXCLUSIVE | FRAME_LOADING | FRAME_WRITER_WAITING)) &&
           (state & FRAME_READERS) < MANY_READERS && add_reader(self, frame, state);
}

/* One try for a latch, and what it remembers from the last. */
typedef struct attempt {
    bufpool_latch latch;
    bool may_wait, has_given_way;
    uint64_t give_way_until;
    bufpool_status status;
} attempt;

static bufpool_status report_too_many_pins(void)
{
    return bufpool_error_set(BUFPOOL_PINNED, "the page has %d pins, which is the limit",
                             BUFPOOL_MAX_PINS);
}

/* A reader gives way to a waiting writer, unless that writer is waiting for this very thread. A
 * latch that was handed over from another thread is not known to be this one's, hence the limit. */
static void give_way(latches *self, bufpool_frame *frame, uint64_t state, attempt *trying)
{
    uint64_t now = clock_true_nanoseconds();
    if (!trying->give_way_until)
        trying->give_way_until = now + TIME_TO_GIVE_WAY;
    trying->has_given_way = now >= trying->give_way_until;
    if (!trying->has_given_way)
        wait_for(self, frame, state, trying->give_way_until - now);
}

/* These return true once the attempt has its status. */
static bool try_shared(latches *self, bufpool_frame *frame, uint64_t state, attempt *trying)
{
    bool blocked = state & (FRAME_EXCLUSIVE | FRAME_LOADING);
    bool gives_way = (state & FRAME_WRITER_WAITING) && !trying->has_given_way &&
                     !shares_already(self, frame, state);
    if ((blocked || gives_way) && !trying->may_wait)
        trying->status = BUFPOOL_BUSY;
    else if (blocked)
        latch_wait(self, frame, state);
    else if (gives_way)
        give_way(self, frame, state, trying);
    else if ((state & FRAME_READERS) >= MANY_READERS && (state & FRAME_MAY_HAVE_MARKS))
        collect_or_await_collector(self, frame);
    else if ((state & FRAME_READERS) == FRAME_READERS)
        trying->status = report_too_many_pins();
    else
        return add_reader(self, frame, state);
    return trying->status != BUFPOOL_OK;
}

/* A writer announces itself only to readers, so that writers cannot starve them in turn. */
static bool try_exclusive(latches *self, bufpool_frame *frame, uint64_t state, attempt *trying)
{
    if (!(state & (FRAME_LATCHED | FRAME_LOADING | FRAME_WRITING | FRAME_MAY_HAVE_MARKS))) {
        if (!frame_swap(frame, &state, (state & ~FRAME_WRITER_WAITING) | FRAME_EXCLUSIVE))
            return false;
        latch_note_taken(self, frame, BUFPOOL_EXCLUSIVE);
        return true;
    }
    if (!trying->may_wait && (state & (FRAME_LATCHED | FRAME_LOADING | FRAME_WRITING)))
        trying->status = BUFPOOL_BUSY;
    else if (trying->may_wait && (state & (FRAME_READERS | FRAME_MAY_HAVE_MARKS)) &&
             !(state & FRAME_WRITER_WAITING))
        frame_swap(frame, &state, state | FRAME_WRITER_WAITING);
    else if (state & FRAME_MAY_HAVE_MARKS)
        collect_or_await_collector(self, frame);
    else
        latch_wait(self, frame, state);
    return trying->status != BUFPOOL_OK;
}

static bool try_latch(latches *self, bufpool_frame *frame, uint64_t state, attempt *trying)
{
    return (trying->latch == BUFPOOL_SHARED ? try_shared : try_exclusive)(self, frame, state,
                                                                          trying);
}

bufpool_status latch_page(latches *self, const frame_group *group, bufpool_page_id page,
                          bufpool_latch latch, bufpool_frame **out)
{
    attempt trying = {latch, .may_wait = true};
    uint64_t state;
    bufpool_frame *frame;
    while ((frame = table_find(self->table, group, page, &state)) &&
           !try_latch(self, frame, state, &trying))
        continue;
    if (frame && trying.status == BUFPOOL_OK)
        *out = frame;
    return frame ? trying.status : BUFPOOL_NOT_FOUND;
}

bufpool_status latch_frame(latches *self, bufpool_frame *frame, bufpool_latch latch, bool wait)
{
    attempt trying = {latch, .may_wait = wait};
    while (!try_latch(self, frame, frame_state(frame), &trying))
        continue;
    return trying.status == BUFPOOL_BUSY
               ? bufpool_error_set(BUFPOOL_BUSY, "the latch cannot be had without waiting")
               : trying.status;
}

void latch_downgrade(latches *self, bufpool_frame *frame)
{
    frame->owner = 0;
    frame->state += FRAME_ONE_READER;
    latch_note_taken(self, frame, BUFPOOL_SHARED);
    latch_clear(self, frame, FRAME_EXCLUSIVE);
}

bufpool_status latch_release(latches *self, bufpool_frame *frame, bool dirty, uint64_t *after)
{
    uint64_t before;
    for (bool released = false; !released;) {
        before = frame_state(frame);
        if (!(before & FRAME_LATCHED) && (before & FRAME_MAY_HAVE_MARKS)) {
            collect_or_await_collector(self, frame);
            continue;
        }
        if (!(before & FRAME_LATCHED) || (before & FRAME_LOADING))
            return bufpool_error_set(BUFPOOL_NOT_PINNED, before & FRAME_HELD
                                                             ? "the page's pins have no latch"
                                                             : "the page is not pinned");
        if (before & FRAME_EXCLUSIVE)
            atomic_store_explicit(&frame->owner, 0, memory_order_relaxed);
        *after = before - (before & FRAME_EXCLUSIVE ? FRAME_EXCLUSIVE : FRAME_ONE_READER);
        *after = (*after & ~FRAME_WAITERS) | (dirty ? FRAME_DIRTY : 0);
        released = frame_swap(frame, &before, *after);
    }
    thread_pins *pins =
        before & (FRAME_EXCLUSIVE | FRAME_PRIVATE) ? NULL : per_thread_own(&self->pins);
    pin_bucket *bucket = pins ? latch_bucket(pins, frame) : NULL;
    if (bucket && may_have_counted(bucket, frame))
        bucket->counted -= weight_of(frame);
    if (before & FRAME_WAITERS)
        latch_wake(self, frame);
    return BUFPOOL_OK;
}

/* ---- Holds: counted under the frame's stripe, with a flag in the state while there are any ----
 */

uint32_t latch_count_holds(latches *self, const bufpool_frame *frame)
{
    if (!(frame_state(frame) & FRAME_HELD))
        return 0;
    mutex_take(&stripe_of(self, frame)->lock);
    uint32_t holds = frame->holds;
    mutex_release(&stripe_of(self, frame)->lock);
    return holds;
}

static bool try_hold(latches *self, bufpool_frame *frame, uint64_t state)
{
    mutex_take(&stripe_of(self, frame)->lock);
    bool held = frame_swap(frame, &state, state | FRAME_HELD);
    frame->holds += held;
    mutex_release(&stripe_of(self, frame)->lock);
    return held;
}

bufpool_status latch_hold_page(latches *self, const frame_group *group, bufpool_page_id page,
                               bufpool_frame **out)
{
    uint64_t state;
    while ((*out = table_find(self->table, group, page, &state))) {
        if (state & FRAME_LOADING)
            latch_wait(self, *out, state);
        else if (latch_count_holds(self, *out) >= BUFPOOL_MAX_PINS)
            return report_too_many_pins();
        else if (try_hold(self, *out, state))
            return BUFPOOL_OK;
    }
    return BUFPOOL_NOT_FOUND;
}

void latch_hold_frame(latches *self, bufpool_frame *frame)
{
    while (!try_hold(self, frame, frame_state(frame)))
        continue;
}

bufpool_status latch_release_hold(latches *self, bufpool_frame *frame, uint64_t *after)
{
    mutex_take(&stripe_of(self, frame)->lock);
    bool held = frame->holds > 0;
    frame->holds -= held;
    if (held && !frame->holds)
        frame->state &= ~FRAME_HELD;
    *after = frame_state(frame);
    mutex_release(&stripe_of(self, frame)->lock);
    return held ? BUFPOOL_OK
                : bufpool_error_set(BUFPOOL_NOT_PINNED, "the page has no pin without a latch");
}
