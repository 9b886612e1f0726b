#include "vfs/lower/lease.h"
#include "bufpool/base/background.h"
#include "bufpool/base/cancel.h"
#include "bufpool/base/mutex.h"
#include "vfs/base/clock.h"
#include "vfs/base/runtime.h"

#define BEING_ENDED (-1)

#define CLOSELY (250 * MICROSECOND) /* from one transaction's end to the next's */
#define BURST_TO_LEASE 16
#define LONGEST_BURST 32
#define TICK MILLISECOND
#define LISTED_WHILE_UNUSED (10 * MILLISECOND)
#define TIMER_LINGERS (400 * MILLISECOND)

/* Some replicators poll for all the locks at once. All processes leave their gaps together. */
#define PERIOD (40 * MILLISECOND)
#define GAP (4 * MILLISECOND)

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

/* Written under `lock`. */
static lease *_Atomic listed;
static atomic_uint forks_under_way;
static pthread_cond_t wake;
static background_thread timer;
static enum { TIMER_ABSENT, TIMER_RUNNING, TIMER_STOPPING } timer_state;
static uint64_t next_start; /* after a thread was refused */

static void release(const lease *self, int slot)
{
    self->file->pMethods->xShmLock(self->file, slot, 1, SQLITE_SHM_UNLOCK | SQLITE_SHM_SHARED);
}

/* With the lock. */
static void end_if_idle(lease *self, unsigned slots)
{
    int slot = self->idle_slot;
    if (slot > 0 && (slots >> slot & 1) &&
        atomic_compare_exchange_strong(&self->idle_slot, &slot, BEING_ENDED)) {
        release(self, slot);
        self->idle_slot = 0;
    }
}

/* With the lock. lease_keep sets the slot and then reads `listed`, so one of us sees the other. */
static void unlist_if_ended(lease *self)
{
    self->listed = false;
    if (self->idle_slot) {
        self->listed = true;
        return;
    }
    lease *before = listed;
    while (before != self && before->next != self)
        before = before->next;
    if (before == self)
        listed = self->next;
    else
        before->next = self->next;
}

static void *run_timer(void *unused)
{
    pthread_mutex_lock(&lock);
    for (uint64_t last_work = clock_nanoseconds(); timer_state == TIMER_RUNNING;) {
        uint64_t now = clock_nanoseconds();
        for (lease *at = listed, *next; at; at = next) {
            next = at->next;
            if (at->last_use + TICK < now)
                end_if_idle(at, ~0U);
            if (at->last_use + LISTED_WHILE_UNUSED < now)
                unlist_if_ended(at);
            last_work = now;
        }
        if (now >= last_work + TIMER_LINGERS) {
            background_thread self = timer;
            timer_state = TIMER_ABSENT;
            pthread_mutex_unlock(&lock);
            background_leave(&self);
            return unused;
        }
        struct timespec until = clock_timespec(listed ? now + TICK : last_work + TIMER_LINGERS);
        pthread_cond_timedwait(&wake, &lock, &until);
    }
    pthread_mutex_unlock(&lock);
    return unused;
}

/* With the lock. */
static bool start_timer(uint64_t now)
{
    if (timer_state == TIMER_ABSENT && now >= next_start) {
        clock_condition_init(&wake);
        if (background_start(&timer, run_timer, NULL))
            timer_state = TIMER_RUNNING;
        else
            next_start = now + TIMER_LINGERS;
    }
    return timer_state == TIMER_RUNNING;
}

/* Has the timer watch an idle lease, or ends it. */
static void list_or_end(lease *self, uint64_t now)
{
    mutex_take(&lock);
    if (forks_under_way || self->forks != runtime.forks || !start_timer(now)) {
        end_if_idle(self, ~0U);
    } else if (!self->listed) {
        self->next = listed;
        self->listed = true;
        listed = self;
        if (!self->next)
            pthread_cond_signal(&wake);
    }
    pthread_mutex_unlock(&lock);
}

static bool is_in_burst(lease *self, uint64_t now)
{
    uint64_t interval = now - atomic_load_explicit(&self->last_use, memory_order_relaxed);
    atomic_store_explicit(&self->last_use, now, memory_order_relaxed);
    if (interval < CLOSELY)
        self->burst += self->burst < LONGEST_BURST;
    else
        self->burst = interval < 2 * TICK ? self->burst / 2 : 0;
    return interval < CLOSELY && self->burst >= BURST_TO_LEASE;
}

bool lease_keep(lease *self, int slot)
{
    if (!self->file || !runtime.leases || runtime.sandbox || self->forks != runtime.forks)
        return false;
    uint64_t now = clock_nanoseconds();
    if (!is_in_burst(self, now) || now % PERIOD < GAP)
        return false;
    self->idle_slot = slot;
    if (!self->listed || forks_under_way)
        list_or_end(self, now);
    return true;
}

bool lease_resume(lease *self, int slot)
{
    int kept = self->idle_slot;
    if (kept > 0 && atomic_compare_exchange_strong(&self->idle_slot, &kept, 0)) {
        if (kept != slot)
            release(self, kept);
        return kept == slot;
    }
    if (kept == BEING_ENDED && self->forks == runtime.forks) {
        pthread_mutex_lock(&lock);
        pthread_mutex_unlock(&lock);
    }
    return false;
}

void lease_close(lease *self)
{
    mutex_notice_fork();
    lease_resume(self, 0);
    /* Only a lease that was used can be listed. The timer may be looking at it. */
    if (!self->last_use || self->forks != runtime.forks)
        return;
    pthread_mutex_lock(&lock);
    if (self->listed)
        unlist_if_ended(self);
    pthread_mutex_unlock(&lock);
}

/* With the lock. */
static void end_all(const void *inode, unsigned slots)
{
    for (lease *at = listed; at; at = at->next)
        if (!inode || at->inode == inode)
            end_if_idle(at, slots);
}

void leases_yield(const void *inode, unsigned slots)
{
    if (!listed || !inode)
        return;
    mutex_take(&lock);
    end_all(inode, slots);
    pthread_mutex_unlock(&lock);
}

void leases_before_fork(void)
{
    pthread_mutex_lock(&lock);
    forks_under_way++;
    end_all(NULL, ~0U);
    pthread_mutex_unlock(&lock);
}

void leases_after_fork(bool in_child)
{
    if (!in_child) {
        forks_under_way--;
        return;
    }
    pthread_mutex_init(&lock, NULL);
    forks_under_way = 0;
    listed = NULL;
    timer_state = TIMER_ABSENT;
}

void leases_stop(void)
{
    mutex_notice_fork();
    pthread_mutex_lock(&lock);
    bool was_running = timer_state == TIMER_RUNNING;
    for (lease *at = listed; at; at = at->next)
        at->listed = false;
    end_all(NULL, ~0U);
    listed = NULL;
    if (was_running) {
        timer_state = TIMER_STOPPING;
        pthread_cond_signal(&wake);
    }
    pthread_mutex_unlock(&lock);
    if (!was_running)
        return;
    background_join(timer.id);
    pthread_mutex_lock(&lock);
    timer_state = TIMER_ABSENT;
    pthread_mutex_unlock(&lock);
}
