#include "vfs/queue/turns.h"
#include "bufpool/base/clock.h"
#include "vfs/coherence/wal_index.h"

#define COMEBACK_TIME (150 * MICROSECOND)
#define GRACE (2 * MILLISECOND)

/* The first word, from its low end: the first ticket in line, the next to be dealt, a flag, and a
 * count of wake-ups, so that none is lost on a waiter that is about to sleep. */
#define TICKET_BITS 12
#define TICKETS ((UINT32_C(1) << TICKET_BITS) - 1)
#define GROUP 8
#define STUCK_CHECKPOINT (UINT32_C(1) << 2 * TICKET_BITS)
#define ONE_WAKE_UP (STUCK_CHECKPOINT << 1)

/* The second has the state below its time, in microseconds, which wraps around. */
#define STATE_BITS 3
#define ONE_MICROSECOND (UINT32_C(1) << STATE_BITS)

static uint32_t *line_word(const turns *self)
{
    return self->region + WAL_INDEX_LOCK_BYTES;
}

static uint32_t *state_word(const turns *self)
{
    return self->region + WAL_INDEX_LOCK_BYTES + 1;
}

static uint32_t load(const uint32_t *word)
{
    return __atomic_load_n(word, __ATOMIC_SEQ_CST);
}

static bool exchange(uint32_t *word, uint32_t from, uint32_t to)
{
    return __atomic_compare_exchange_n(word, &from, to, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
}

static uint32_t first_in(uint32_t line)
{
    return line & TICKETS;
}

static uint32_t length_of(uint32_t line)
{
    return ((line >> TICKET_BITS) - line) & TICKETS;
}

static uint32_t make_line(uint32_t former, uint32_t first, uint32_t length)
{
    return (former & ~(STUCK_CHECKPOINT - 1)) | ((first + length) & TICKETS) << TICKET_BITS |
           (first & TICKETS);
}

/* A sleeper names one of 32 bits. Each ticket in the first two groups has its own, so a wake-up
 * shows whether its owner is there. The others share a bit for each group. */
static uint32_t far_bit(uint32_t ticket)
{
    return UINT32_C(1) << (16 + ticket / GROUP % 16);
}

static uint32_t bit_of(uint32_t ticket, uint32_t first)
{
    bool is_near = ((ticket - first / GROUP * GROUP) & TICKETS) < 2 * GROUP;
    return is_near ? UINT32_C(1) << ticket % (2 * GROUP) : far_bit(ticket);
}

static lock_state state_of(uint32_t word)
{
    return (lock_state)(word & (ONE_MICROSECOND - 1));
}

/* Without a time, the word must still differ from the last ones. */
static uint32_t make_state(uint32_t former, lock_state state, uint64_t now)
{
    uint32_t time = now ? (uint32_t)(now / MICROSECOND) : (former >> STATE_BITS) + 1;
    return time << STATE_BITS | state;
}

/* A time just ahead of ours was read after ours. One far ahead is another clock's, and so old. */
static uint64_t age_of(uint32_t word, uint64_t now)
{
    int32_t ticks = (int32_t)(make_state(0, state_of(word), now) - word) / (int32_t)ONE_MICROSECOND;
    uint64_t distance = (uint64_t)(ticks < 0 ? -ticks : ticks) * MICROSECOND;
    return ticks >= 0 ? distance : distance < GRACE ? 0 : UINT64_MAX;
}

bool turns_have_waiters(const turns *self)
{
    return length_of(load(line_word(self))) > 0;
}

bool turns_is_kept(const turns *self)
{
    return state_of(self->own) == LOCK_KEPT;
}

bool turns_checkpoint_is_stuck(const turns *self)
{
    return load(line_word(self)) & STUCK_CHECKPOINT;
}

void turns_note_checkpoint(turns *self, bool is_stuck)
{
    if (is_stuck)
        __atomic_fetch_or(line_word(self), STUCK_CHECKPOINT, __ATOMIC_SEQ_CST);
    else if (turns_checkpoint_is_stuck(self))
        __atomic_fetch_and(line_word(self), ~STUCK_CHECKPOINT, __ATOMIC_SEQ_CST);
}

/* Each step waits twice as long as the last, so a slow disk gets its time, and a checkpoint that
 * has been stopped costs little. */
uint64_t turns_drain_time(const turns *self)
{
    uint32_t frames = wal_index_word(self->region, WAL_INDEX_LAST_FRAME);
    uint32_t steps = frames > LONG_WAL_FRAMES ? (frames - LONG_WAL_FRAMES) / DRAIN_STEP_FRAMES : 0;
    return FIRST_DRAIN_TIME << (steps < DRAIN_DOUBLINGS ? steps : DRAIN_DOUBLINGS);
}

static bool is_first(const turns *self, uint32_t line)
{
    return self->has_ticket && length_of(line) && first_in(line) == self->ticket;
}

/* The table in turns.h, for any state but LOCK_HELD. */
static uint64_t time_to_wait(const turns *self, uint32_t line, lock_state state)
{
    uint64_t time = state == LOCK_KEPT       ? COMEBACK_TIME
                    : state == LOCK_CLAIMED  ? GRACE
                    : state == LOCK_DRAINING ? turns_drain_time(self)
                                             : 0;
    return is_first(self, line) ? time : time + GRACE;
}

/* Strikes off the first in line if it has this ticket, and wakes the next. Whoever is not asleep
 * is struck off too: it has been killed or stopped, has gone, or will put itself back. */
static void strike_off(turns *self, uint32_t ticket)
{
    for (;;) {
        uint32_t line = load(line_word(self));
        if (!length_of(line) || first_in(line) != ticket)
            return;
        if (!exchange(line_word(self), line, make_line(line, ticket + 1, length_of(line) - 1)))
            continue;
        ticket = (ticket + 1) & TICKETS;
        if (ticket % GROUP == 0 && length_of(line) > GROUP)
            clock_wake_shared(line_word(self), far_bit(ticket + GROUP));
        bool is_own = self->has_ticket && ticket == self->ticket;
        if (length_of(line) == 1 || is_own ||
            clock_wake_shared(line_word(self), bit_of(ticket, ticket)))
            return;
    }
}

void turns_leave(turns *self)
{
    if (self->has_ticket) {
        self->has_ticket = false;
        strike_off(self, self->ticket);
    }
}

bool turns_are_in_use(turns *self)
{
    self->seen = load(state_word(self));
    return turns_have_waiters(self) || state_of(self->seen) > LOCK_HELD;
}

bool turns_is_anothers(turns *self, uint64_t now)
{
    uint32_t line = load(line_word(self));
    lock_state state = state_of(self->seen);
    if (state == LOCK_HELD || (state != LOCK_FREE && self->seen == self->own))
        return false;
    if (age_of(self->seen, now) < time_to_wait(self, line, state))
        return true;
    if (!is_first(self, line))
        strike_off(self, first_in(line));
    return false;
}

/* If the word has changed since the request, the holder has let go, or has said so itself. */
void turns_note_refusal(turns *self, uint64_t now)
{
    if (state_of(self->seen) != LOCK_HELD)
        exchange(state_word(self), self->seen, make_state(self->seen, LOCK_HELD, now));
}

void turns_note_taken(turns *self, uint64_t now)
{
    self->own = make_state(load(state_word(self)), LOCK_HELD, now);
    __atomic_store_n(state_word(self), self->own, __ATOMIC_SEQ_CST);
}

bool turns_announce(turns *self, lock_state state, uint64_t now)
{
    uint32_t former = self->own;
    self->own = make_state(former, state, now);
    if (!exchange(state_word(self), former, self->own))
        return false;
    /* The first in line looks by itself during a turn. */
    if (state != LOCK_KEPT && turns_have_waiters(self)) {
        uint32_t line = __atomic_add_fetch(line_word(self), ONE_WAKE_UP, __ATOMIC_SEQ_CST);
        clock_wake_shared(line_word(self), bit_of(first_in(line), first_in(line)));
    }
    return true;
}

/* A newcomer goes to the back, and a waiter that was struck off to the front. Returns the line. */
static uint32_t stand_in_line(turns *self)
{
    for (;;) {
        uint32_t line = load(line_word(self));
        uint32_t first = first_in(line), length = length_of(line);
        if (self->has_ticket && ((self->ticket - first) & TICKETS) < length)
            return line;
        uint32_t ticket = (self->has_ticket ? first - 1 : first + length) & TICKETS;
        if (exchange(line_word(self), line,
                     make_line(line, self->has_ticket ? ticket : first, length + 1))) {
            self->ticket = ticket;
            self->has_ticket = true;
        }
    }
}

bool turns_wait(turns *self, uint64_t end)
{
    for (;;) {
        uint32_t line = stand_in_line(self), word = load(state_word(self));
        uint64_t now = clock_true_nanoseconds(), age = age_of(word, now), nap = UINT64_MAX;
        if (state_of(word) != LOCK_HELD) {
            uint64_t time = time_to_wait(self, line, state_of(word));
            nap = age < time ? time - age : 0;
        } else if (is_first(self, line) && age < TURN_LENGTH) {
            nap = 2 * COMEBACK_TIME;
        }
        if (!nap && exchange(state_word(self), word, make_state(word, LOCK_CLAIMED, now))) {
            self->own = make_state(word, LOCK_CLAIMED, now);
            if (!is_first(self, line))
                strike_off(self, first_in(line));
            return true;
        }
        if (now >= end)
            return false;
        PAUSE_POINT("a writer is about to sleep");
        if (nap)
            clock_sleep_shared(line_word(self), line, bit_of(self->ticket, first_in(line)),
                               nap < end - now ? nap : end - now);
    }
}
