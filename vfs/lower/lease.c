#include "vfs/lower/lease.h"
#include "bufpool/base/background.h"
#include "vfs/base/runtime.h"

#define BEING_ENDED (-1)

#define CLOSELY (250 * MICROSECOND) /* from one transaction's end to the next's */
#define BURST_TO_LEASE 16
#define LONGEST_BURST 32
#define TICK MILLISECOND
#define LISTED_WHILE_UNUSED (10 * MILLISECOND)
#define BETWEEN_STARTS (400 * MILLISECOND) /* after a thread was refused */

/* Some replicators poll for all the locks at once. All processes leave their gaps together. */
#define PERIOD (40 * MILLISECOND)
#define GAP (4 * MILLISECOND)

static bool tick(crew_place *place);
static bool has_listed(crew *unused);

static crew_place only_place;
static crew timer = {tick, has_listed, &only_place, .size = 1};

/* Written under the timer's lock. One store changes the list, so a child always finds it whole. */
static lease *_Atomic listed;
static uint64_t next_start;

static bool has_inherited_leases; /* written only in a new child */

static void release(const lease *self, int slot)
{
    self->file->pMethods->xShmLock(self->file, slot, 1, SQLITE_SHM_UNLOCK | SQLITE_SHM_SHARED);
}

/* With the lock. */
static void end_if_idle(lease *self, unsigned slots)
{
    ASSERT_HELD(T6, &timer.lock);
    int slot = self->idle_slot;
    if (slot > 0 && (slots >> slot & 1) &&
        atomic_compare_exchange_strong(&self->idle_slot, &slot, BEING_ENDED)) {
        PAUSE_POINT("ending a lease");
        release(self, slot);
        self->idle_slot = 0;
    }
}

/* With the lock. lease_keep sets the slot and then reads `listed`, so one of us sees the other. */
static void unlist_if_ended(lease *self)
{
    PAUSE_POINT("unlisting a lease");
    self->listed = false;
    if (self->idle_slot > 0) {
        self->listed = true;
        return;
    }
    lease *_Atomic *link = &listed;
    while (*link && *link != self)
        link = &(*link)->next;
    if (*link)
        *link = self->next;
}

/* A lease's last use is by libc's clock, which may be ahead of the true one, or behind. */
static uint64_t distance(uint64_t first, uint64_t second)
{
    return first > second ? first - second : second - first;
}

/* With the lock. Ends the leases that have not been used lately, or all of them. */
static void sweep(bool all)
{
    uint64_t now = clock_true_nanoseconds();
    for (lease *at = listed, *next; at; at = next) {
        next = at->next;
        uint64_t unused_for = all ? UINT64_MAX : distance(now, at->last_use);
        if (unused_for > TICK)
            end_if_idle(at, ~0U);
        if (unused_for > LISTED_WHILE_UNUSED)
            unlist_if_ended(at);
    }
}

static bool tick(crew_place *place)
{
    if (!listed)
        return false;
    PAUSE_POINT("lease timer ticks");
    sweep(forks.under_way);
    condition_wait_for(&place->called, &timer.lock, TICK);
    return true;
}

static bool has_listed(crew *unused)
{
    (void)unused;
    return listed;
}

/* With the lock. The gaps are by libc's clock, so there is no lease unless that is true (rule T7).
 */
static bool can_be_watched(uint64_t now)
{
    if (forks.under_way || now < next_start || distance(clock_true_nanoseconds(), now) > TICK)
        return false;
    if (crew_call(&timer, 1, true))
        return true;
    next_start = now + BETWEEN_STARTS;
    return false;
}

/* Has the timer watch an idle lease, or ends it (rule T6). */
static void list_or_end(lease *self, uint64_t now)
{
    mutex_take(&timer.lock);
    if (self->generation != forks.generation || !can_be_watched(now)) {
        end_if_idle(self, ~0U);
        self->burst = 0;
    } else if (!self->listed) {
        self->next = listed;
        listed = self;
        self->listed = true;
        PAUSE_POINT("lease is listed");
    }
    mutex_release(&timer.lock);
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
    if (!self->file || !runtime.leases || runtime.sandbox || self->generation != forks.generation)
        return false;
    uint64_t now = clock_nanoseconds();
    if (!is_in_burst(self, now) || now % PERIOD < GAP)
        return false;
    self->idle_slot = slot;
    if (!self->listed || forks.under_way)
        list_or_end(self, now);
    return true;
}

bool lease_resume(lease *self, int slot)
{
    if (has_inherited_leases)
        leases_yield(self->inode, ~0U);
    int kept = self->idle_slot;
    if (kept > 0 && atomic_compare_exchange_strong(&self->idle_slot, &kept, 0)) {
        if (kept != slot)
            release(self, kept);
        return kept == slot;
    }
    /* The unix VFS's handle is the other thread's until that has released the lock. */
    if (kept == BEING_ENDED) {
        mutex_take(&timer.lock);
        mutex_release(&timer.lock);
    }
    return false;
}

void lease_close(lease *self)
{
    forks_notice();
    lease_resume(self, 0);
    /* Only a lease that was used can be listed. The timer may be looking at it. */
    if (!self->last_use)
        return;
    mutex_take(&timer.lock);
    unlist_if_ended(self);
    mutex_release(&timer.lock);
}

void leases_yield(const void *inode, unsigned slots)
{
    if (!listed || !inode)
        return;
    mutex_take(&timer.lock);
    for (lease *at = listed; at; at = at->next)
        if (at->inode == inode)
            end_if_idle(at, slots);
    mutex_release(&timer.lock);
}

static bool none_is_listed(void *unused)
{
    (void)unused;
    return !listed;
}

/* The timer ends them, because this thread may be inside SQLite, and hold the mutex that an unlock
 * needs. Once the list is empty the timer has no call of SQLite's under way either. */
void leases_before_fork(void)
{
    if (!mutex_is_mine(&timer.lock))
        forks_wait_until(none_is_listed, NULL);
}

void leases_after_fork_in_child(void)
{
    has_inherited_leases = listed;
}

void leases_stop(void)
{
    mutex_take(&timer.lock);
    sweep(true);
    crew_dismiss_idle(&timer);
    mutex_release(&timer.lock);
}
