#include "bufpool/frames/latch.h"

#define TIME_TO_GIVE_WAY SECOND

/* With more than a few threads enrolled, all are struck off after this many collections. */
#define FEW_THREADS 4
#define COLLECTIONS_PER_ENROLMENT 256

void latches_init(latches *self, page_table *table, const frame_slots *slots, pool_lock *lock)
{
    self->table = table;
    self->slots = slots;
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

/* By address, since the header of a frame that has been let go of may read as zeros. */
static struct wait_stripe *stripe_of(latches *self, const bufpool_frame *frame)
{
    return &self->stripes[(uintptr_t)frame / sizeof *frame % WAIT_STRIPES];
}

/* May return early. */
static void wait_for(latches *self, bufpool_frame *frame, uint64_t state, uint64_t longest)
{
    struct wait_stripe *stripe = stripe_of(self, frame);
    mutex_take(&stripe->lock);
    if (frame_try_add_waiter(frame, state))
        condition_wait_for(&stripe->changed, &stripe->lock, longest);
    mutex_release(&stripe->lock);
}

void latch_wait(latches *self, bufpool_frame *frame, uint64_t state)
{
    wait_for(self, frame, state, SECOND);
}

void latch_wake(latches *self, const bufpool_frame *frame, uint64_t state)
{
    if (!(state & FRAME_WAITERS))
        return;
    struct wait_stripe *stripe = stripe_of(self, frame);
    mutex_take(&stripe->lock);
    condition_announce(&stripe->changed);
    mutex_release(&stripe->lock);
}

/* ---- Marks ---- */

/* What a latch adds to its bucket: one in the low bits, and above them which frame it is on. */
static uint32_t weight_of(uint32_t slot)
{
    return slot / PIN_BUCKETS * (BUFPOOL_MAX_PINS + 1U) + 1;
}

/* With several counted latches in the bucket, it cannot be told which frames they are on. */
static bool may_have_counted(const pin_bucket *bucket, uint32_t slot)
{
    uint32_t sum = bucket->counted + bucket->collected;
    return (sum & BUFPOOL_MAX_PINS) == 1 ? sum == weight_of(slot) : sum != 0;
}

/* A hit does not wait for the lock. Its latches are counted until it finds the lock free. */
static void try_to_enrol(latches *self, thread_pins *pins)
{
    if (!lock_try(self->lock))
        return;
    pins->next_enrolled = self->enrolled;
    self->enrolled = pins;
    pins->is_enrolled = true;
    lock_release(self->lock);
}

/* Takes a mark from its thread, if it is there. The caller then counts it in the frame's state. */
static bool take_mark(pin_bucket *bucket, size_t place, uint32_t slot, uint64_t mark)
{
    if (bucket->marks[place] != mark)
        return false;
    /* First, so that the thread never seems to hold nothing. */
    bucket->collected += weight_of(slot);
    if (atomic_compare_exchange_strong(&bucket->marks[place], &mark, 0))
        return true;
    bucket->collected -= weight_of(slot);
    return false;
}

/* A mark that does not match its frame is left for its thread to take back. */
static void count_marks_in(latches *self, pin_bucket *bucket)
{
    for (size_t place = 0; place < MARKS_PER_BUCKET; place++) {
        uint32_t link = (uint32_t)bucket->marks[place];
        if (!link)
            continue;
        uint32_t slot = link - 1;
        bufpool_frame *frame = slots_frame(self->slots, slot);
        uint64_t state = frame_state(frame);
        if ((state & FRAME_MARKABLE) && take_mark(bucket, place, slot, latch_mark(slot, state)))
            frame_count_mark(frame);
    }
}

void latch_count_all_pins(latches *self)
{
    ASSERT_POOL_LOCKED(F4, self->lock);
    for (thread_pins *pins = self->enrolled; pins; pins = pins->next_enrolled) {
        pins->is_enrolled = false;
        for (size_t i = 0; i < PIN_BUCKETS; i++)
            count_marks_in(self, &pins->buckets[i]);
    }
    self->enrolled = NULL;
}

__attribute__((noinline)) static uint64_t collect_marks(latches *self, bufpool_frame *frame)
{
    uint32_t slot = frame->slot;
    uint64_t mark = latch_mark(slot, frame_begin_collecting(frame));
    size_t marks = 0;
    size_t threads = 0;
    for (thread_pins *pins = self->enrolled; pins; pins = pins->next_enrolled, threads++)
        for (size_t place = 0; place < MARKS_PER_BUCKET; place++)
            marks += take_mark(latch_bucket(pins, slot), place, slot, mark);
    PAUSE_POINT("latch: marks are taken and not yet counted");
    if (threads > FEW_THREADS && ++self->collections % COLLECTIONS_PER_ENROLMENT == 0)
        latch_count_all_pins(self);
    return frame_end_collecting(frame, marks);
}

uint64_t latch_count_pins(latches *self, bufpool_frame *frame)
{
    ASSERT_POOL_LOCKED(F4, self->lock);
    uint64_t state = frame_state(frame);
    return state & FRAME_MARKABLE ? collect_marks(self, frame) : state;
}

static void collect_or_await_collector(latches *self, bufpool_frame *frame)
{
    lock_take(self->lock);
    latch_count_pins(self, frame);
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
    uint32_t slot = frame->slot;
    const pin_bucket *bucket = latch_bucket(pins, slot);
    for (size_t i = 0; i < MARKS_PER_BUCKET; i++)
        if (bucket->marks[i] == latch_mark(slot, state))
            return true;
    return may_have_counted(bucket, slot);
}

/* ---- Latching ---- */

/* For a frame that is not private. `wants_marks` says that the next latch could be a mark. */
static void note_shared(latches *self, const bufpool_frame *frame, bool wants_marks)
{
    thread_pins *pins = per_thread_quickly(&self->pins);
    if (!pins && !(pins = per_thread_obtain(&self->pins, sizeof *pins)))
        return;
    uint32_t slot = frame->slot;
    latch_bucket(pins, slot)->counted += weight_of(slot);
    if (wants_marks && !pins->is_enrolled)
        try_to_enrol(self, pins);
}

void latch_note_taken(latches *self, bufpool_frame *frame, bufpool_latch latch)
{
    if (latch == BUFPOOL_EXCLUSIVE)
        atomic_store_explicit(&frame->owner, thread_serial(), memory_order_relaxed);
    else if (!(frame_state(frame) & FRAME_PRIVATE))
        note_shared(self, frame, false);
}

static inline bool add_reader(latches *self, bufpool_frame *frame, uint64_t state)
{
    if (!frame_try_latch_shared(frame, state))
        return false;
    if (!(state & FRAME_PRIVATE))
        note_shared(self, frame, frame_may_become_markable(state));
    return true;
}

bool latch_try_counted(latches *self, bufpool_frame *frame, uint64_t state)
{
    return !(state & (FRAME_EXCLUSIVE | FRAME_LOADING | FRAME_WRITER_WAITING)) &&
           (state & FRAME_READERS) < FRAME_MANY_READERS && add_reader(self, frame, state);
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
    else if ((state & FRAME_READERS) >= FRAME_MANY_READERS && (state & FRAME_MAY_HAVE_MARKS))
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
        if (!frame_try_latch_exclusive(frame, state))
            return false;
        latch_note_taken(self, frame, BUFPOOL_EXCLUSIVE);
        return true;
    }
    if (!trying->may_wait && (state & (FRAME_LATCHED | FRAME_LOADING | FRAME_WRITING)))
        trying->status = BUFPOOL_BUSY;
    else if (trying->may_wait && (state & (FRAME_READERS | FRAME_MAY_HAVE_MARKS)) &&
             !(state & FRAME_WRITER_WAITING))
        frame_try_announce_writer(frame, state);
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

bufpool_status latch_page(latches *self, const bufpool_file *file, bufpool_page_id page,
                          bufpool_latch latch, bufpool_frame **out)
{
    attempt trying = {latch, .may_wait = true};
    found_frame found;
    do {
        found = table_find(self->table, file, page);
        if (!found.frame)
            return BUFPOOL_NOT_FOUND;
    } while (!try_latch(self, found.frame, found.state, &trying));
    if (trying.status == BUFPOOL_OK)
        *out = found.frame;
    return trying.status;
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
    latch_note_taken(self, frame, BUFPOOL_SHARED);
    latch_wake(self, frame, frame_downgrade(frame));
}

bufpool_status latch_release(latches *self, bufpool_frame *frame, bool dirty, uint64_t *after)
{
    uint32_t slot = frame->slot;
    uint64_t before;
    for (bool released = false; !released;) {
        *after = before = frame_state(frame);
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
        released = frame_try_unlatch(frame, after, dirty);
    }
    thread_pins *pins =
        before & (FRAME_EXCLUSIVE | FRAME_PRIVATE) ? NULL : per_thread_own(&self->pins);
    pin_bucket *bucket = pins ? latch_bucket(pins, slot) : NULL;
    if (bucket && may_have_counted(bucket, slot))
        bucket->counted -= weight_of(slot);
    latch_wake(self, frame, *after);
    return BUFPOOL_OK;
}

/* ---- Holds, which are counted under the frame's stripe ---- */

uint32_t latch_count_holds(latches *self, const bufpool_frame *frame)
{
    if (!(frame_state(frame) & FRAME_HELD))
        return 0;
    mutex_take(&stripe_of(self, frame)->lock);
    uint32_t holds = frame->holds;
    mutex_release(&stripe_of(self, frame)->lock);
    return holds;
}

/* BUFPOOL_BUSY, with no message, if the frame is no longer in `state`. */
static bufpool_status try_hold(latches *self, bufpool_frame *frame, uint64_t state)
{
    mutex *stripe = &stripe_of(self, frame)->lock;
    bufpool_status status = BUFPOOL_OK;
    mutex_take(stripe);
    if (!frame_try_hold(frame, state))
        status = BUFPOOL_BUSY;
    else if (frame->holds == BUFPOOL_MAX_PINS)
        status = report_too_many_pins();
    else
        frame->holds++;
    mutex_release(stripe);
    return status;
}

bufpool_status latch_hold_page(latches *self, const bufpool_file *file, bufpool_page_id page,
                               bufpool_frame **out)
{
    bufpool_status status = BUFPOOL_BUSY;
    while (status == BUFPOOL_BUSY) {
        found_frame found = table_find(self->table, file, page);
        *out = found.frame;
        if (!found.frame)
            status = BUFPOOL_NOT_FOUND;
        else if (found.state & FRAME_LOADING)
            latch_wait(self, found.frame, found.state);
        else
            status = try_hold(self, found.frame, found.state);
    }
    return status;
}

void latch_hold_frame(latches *self, bufpool_frame *frame)
{
    while (try_hold(self, frame, frame_state(frame)) == BUFPOOL_BUSY)
        continue;
}

bufpool_status latch_release_hold(latches *self, bufpool_frame *frame, uint64_t *after)
{
    mutex *stripe = &stripe_of(self, frame)->lock;
    mutex_take(stripe);
    bool held = frame->holds > 0;
    if (held)
        frame->holds--;
    *after = held && !frame->holds ? frame_end_holds(frame) : frame_state(frame);
    mutex_release(stripe);
    return held ? BUFPOOL_OK
                : bufpool_error_set(BUFPOOL_NOT_PINNED, "the page has no pin without a latch");
}
