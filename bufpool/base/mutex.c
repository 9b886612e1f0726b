#include "bufpool/base/mutex.h"

#include <limits.h>

/* A mutex is held for less time than it takes to sleep, so a waiter spins first. */
#define SPINS 100

/* A sleep without a limit would be resumed after a signal handler that forked, in a child where
 * nobody ends it. */
#define LONGEST_SLEEP SECOND

#define FOR_EVER UINT64_MAX

/* The kernel compares only 32 bits. */
static const void *low_half(const mutex *self)
{
    return (const char *)&self->word + (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? 4 : 0);
}

static void spin_once(void)
{
#if defined(__x86_64__)
    __builtin_ia32_pause();
#endif
}

static bool has_count(uint64_t word, unsigned count)
{
    return word >> MUTEX_COUNT_SHIFT == (uint16_t)count;
}

static bool names(uint64_t word, uintptr_t thread)
{
    return (word & MUTEX_THREAD) == (thread & MUTEX_THREAD);
}

static bool is_held(uint64_t word)
{
    return word && !(word & MUTEX_IS_RESERVED);
}

/* Of a parent's threads only the one that forked lives on. A new thread may have the address of
 * any other. */
static bool is_orphaned(uint64_t word)
{
    return is_held(word) && !has_count(word, forks.generation) && !names(word, forks.survivor);
}

static bool is_reserved_by_another(uint64_t word, unsigned turn)
{
    return (word & MUTEX_IS_RESERVED) && has_count(word, turn) && !names(word, thread_address());
}

/* Returns false if the mutex is still held when the true clock shows `end`. */
static bool take_before(mutex *self, uint64_t end)
{
    /* A release wakes one sleeper, who must see to it that the next release wakes another. */
    uint64_t has_slept = 0;
    for (unsigned looks = 0;; looks++) {
        forks_notice();
        uint64_t word = self->word;
        unsigned turn = forks.turn;
        if (is_reserved_by_another(word, turn)) {
            forks_await_turn(turn);
        } else if (!is_held(word) || is_orphaned(word)) {
            uint64_t mine = mutex_word_for(forks.generation) | has_slept;
            if (atomic_compare_exchange_strong(&self->word, &word, mine))
                return true;
        } else if (looks < SPINS) {
            spin_once();
        } else if (atomic_compare_exchange_strong(&self->word, &word, word | MUTEX_HAS_SLEEPERS)) {
            uint64_t now = end == FOR_EVER ? 0 : clock_true_nanoseconds();
            if (now >= end)
                return false;
            PAUSE_POINT("waiting for a mutex");
            clock_sleep_on(low_half(self), (uint32_t)(word | MUTEX_HAS_SLEEPERS),
                           end == FOR_EVER ? LONGEST_SLEEP : end - now);
            has_slept = MUTEX_HAS_SLEEPERS;
        }
    }
}

void mutex_take_slowly(mutex *self)
{
    take_before(self, FOR_EVER);
}

void mutex_wake_sleeper(mutex *self)
{
    clock_wake(low_half(self), 1);
}

bool mutex_try(mutex *self)
{
    uint64_t word = self->word;
    return (!is_held(word) || is_orphaned(word)) && !is_reserved_by_another(word, forks.turn) &&
           atomic_compare_exchange_strong(&self->word, &word, mutex_word_for(forks.generation));
}

bool mutex_is_mine(const mutex *self)
{
    uint64_t word = self->word;
    return is_held(word) && names(word, thread_address()) && !is_orphaned(word);
}

bool mutex_is_orphaned(const mutex *self)
{
    return is_orphaned(self->word);
}

bool mutex_reserve(mutex *self)
{
    ASSERT(T2, forks.under_way);
    ASSERT(T2, !mutex_is_mine(self));
    if (mutex_is_orphaned(self))
        return false;
    if (!mutex_try(self) && !take_before(self, clock_true_nanoseconds() + FORK_PATIENCE))
        return false;
    /* No release will follow, so all sleepers must move over to waiting for the fork. */
    if (atomic_exchange(&self->word, mutex_word_for(forks.turn) | MUTEX_IS_RESERVED) &
        MUTEX_HAS_SLEEPERS)
        clock_wake(low_half(self), INT_MAX);
    return true;
}

void condition_wait_for(condition *self, mutex *lock, uint64_t longest)
{
    uint32_t seen = atomic_fetch_or(&self->word, 1) | 1;
    mutex_release(lock);
    clock_sleep_on(&self->word, seen, longest);
    mutex_take(lock);
}

void condition_wait(condition *self, mutex *lock)
{
    condition_wait_for(self, lock, LONGEST_SLEEP);
}

void condition_announce(condition *self)
{
    if (self->word & 1) {
        self->word++;
        clock_wake(&self->word, INT_MAX);
    }
}
