#include "bufpool/base/forks.h"

#include "bufpool/base/thread.h"

#include <limits.h>
#include <unistd.h>

#define BETWEEN_LOOKS (50 * MICROSECOND)

fork_counts forks;

static const fork_hooks no_hooks;
static const fork_hooks *_Atomic hooks = &no_hooks;
static _Atomic pid_t parent;
static int registration_error;

static void before_fork(void)
{
    parent = getpid();
    forks.under_way++;
    for (const fork_hooks *row = hooks; row->before || row->in_child; row++)
        if (row->before)
            row->before();
}

static void end_turn(void)
{
    forks.turn++;
    clock_wake(&forks.turn, INT_MAX);
}

static void after_fork_in_parent(void)
{
    forks.under_way--;
    end_turn();
}

static void after_fork_in_child(void)
{
    if (!atomic_exchange(&forks.under_way, 0))
        return;
    forks.survivor = thread_address();
    forks.generation++;
    end_turn();
    for (const fork_hooks *row = hooks; row->before || row->in_child; row++)
        if (row->in_child)
            row->in_child();
}

/* At load time, so that no first call needs libc's lock on the list of handlers. */
__attribute__((constructor)) static void register_handlers(void)
{
    registration_error = pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

bool forks_watch(const fork_hooks *table)
{
    hooks = table;
    return !registration_error;
}

void forks_notice(void)
{
    if (forks.under_way && getpid() != parent)
        after_fork_in_child();
}

void forks_await_turn(unsigned turn)
{
    uint64_t now = clock_true_nanoseconds();
    for (uint64_t end = now + FORK_PATIENCE; forks.turn == turn; now = clock_true_nanoseconds()) {
        PAUSE_POINT("waiting for a fork");
        if (now < end)
            clock_sleep_on(&forks.turn, turn, end - now);
        else
            end_turn();
    }
}

void forks_wait_until(bool (*is_done)(void *argument), void *argument)
{
    if (is_done(argument))
        return;
    uint64_t end = clock_true_nanoseconds() + FORK_PATIENCE;
    while (!is_done(argument) && clock_true_nanoseconds() < end) {
        PAUSE_POINT("fork waits for other threads");
        clock_sleep(BETWEEN_LOOKS);
    }
}
