/* auto: two LRU queues, cold and hot, and a moving target for the cold one's length: the window.
 *
 * A new page is cold. It turns hot when it comes back well within the time that the oldest hot page
 * has been idle, much as in LIRS, so scans and loops leave the hot pages alone. With the window at
 * its widest the policy is LRU. With it narrow, pages that were used often also get further
 * chances, which comes close to LFU. The window follows the misses that a different one would have
 * avoided.
 *
 * The constants were fitted together, on many traces and sizes; docs/architecture.md says how.
 */
#include "bufpool/policy/array.h"
#include "bufpool/policy/ghosts.h"
#include "bufpool/policy/rule.h"

/* Time passes mostly by misses, because they are what pushes a page out. A hit is one tick. */
#define TICKS_PER_MISS 16

/* As shares of the capacity, in pages or in misses. */
#define NARROWEST_WINDOW 0.005
#define NARROW_WINDOW 0.05 /* up to here, use counts matter */
#define SAME_USE 0.01      /* a hit this soon after the last is ignored */
#define CORRELATED 0.1     /* one this soon does not make a page hot */
#define NEAR_MISS 0.04     /* a cold page that returns within this of its eviction counts fully */
#define GHOSTS_PER_PAGE 4

/* As shares of the oldest hot page's idle time. */
#define PROMOTING_REUSE 0.6
#define ENDANGERED 0.9
#define REGRETTED 1.6

/* Steps of the window, in pages. */
#define WIDEN_FOR_COLD_MISS 1.25
#define NARROW_FOR_HOT_MISS 0.5
#define NARROW_FOR_ENDANGERED_HIT 0.1
#define STEP_GROWTH 28     /* steps are this much longer at the widest window */
#define MOMENTUM 42        /* and widening this much faster after a poolful of near misses */
#define MOMENTUM_DECAY 2.6 /* e-folds for each poolful of misses */

#define CORRELATED_PER_WINDOW 0.15
#define MANY_USES 4
#define MOST_REPRIEVES 64 /* for one eviction */

enum { COLD, HOT };

typedef struct page_record {
    uint64_t key, last_use;
} page_record;

/* A node's mark counts its page's uses. */
typedef struct adaptive {
    policy base;
    uint64_t now, same_use_ticks;
    page_record *pages;
    double window;
    double pressure; /* the recent near misses, fading */
    unsigned reprieves;
    bool full; /* has evicted, and has not lost many pages since */
    ghosts evicted;
} adaptive;

static double capacity_of(const adaptive *self)
{
    return (double)(int64_t)self->base.capacity;
}

/* In misses. */
static double idle_time(const adaptive *self, uint32_t slot)
{
    return (double)(int64_t)(self->now - self->pages[slot].last_use) / TICKS_PER_MISS;
}

static double front_idle_time(const adaptive *self, unsigned queue, double if_empty)
{
    uint32_t slot = queues_front(&self->base.queues, queue);
    return slot == POLICY_NO_SLOT ? if_empty : idle_time(self, slot);
}

static double hot_idle_time(const adaptive *self)
{
    return front_idle_time(self, HOT, UINT32_MAX);
}

static void move_window(adaptive *self, double step)
{
    double capacity = capacity_of(self);
    double window = self->window + step * (1 + STEP_GROWTH * self->window / capacity);
    double narrowest = NARROWEST_WINDOW * capacity > 1 ? NARROWEST_WINDOW * capacity : 1;
    self->window = window < narrowest ? narrowest : window > capacity ? capacity : window;
}

static void count_use(queue_node *node)
{
    node->mark += node->mark < GHOST_MOST_USES;
}

static bool deserves_heat(const adaptive *self, double reuse)
{
    return reuse < PROMOTING_REUSE * hot_idle_time(self);
}

/* A cold page that LRU would have kept asks for a wider window, the more so the more narrowly it
 * was lost. A loop that LRU would miss too asks for nothing. */
static void learn_from_return(adaptive *self, ghost past, double reuse)
{
    if (past.was_hot && reuse < REGRETTED * hot_idle_time(self)) {
        move_window(self, -NARROW_FOR_HOT_MISS);
    } else if (!past.was_hot && reuse < hot_idle_time(self)) {
        double late_by = reuse - front_idle_time(self, COLD, 0);
        double near = NEAR_MISS * capacity_of(self);
        double weight = late_by <= near ? 1 : near * near / (late_by * late_by);
        if (past.uses + 1 >= MANY_USES) /* it belongs in the hot queue more than in the window */
            weight /= 2;
        self->pressure += weight;
        move_window(self, WIDEN_FOR_COLD_MISS * weight *
                              (1 + MOMENTUM * self->pressure / capacity_of(self)));
    }
}

static void auto_capacity_changed(policy *base)
{
    adaptive *self = (adaptive *)base;
    self->same_use_ticks = (uint64_t)(SAME_USE * TICKS_PER_MISS * capacity_of(self));
    move_window(self, 0);
    ghosts_limit(&self->evicted, GHOSTS_PER_PAGE * base->capacity);
}

static void auto_announce(policy *base, uint64_t key)
{
    ghosts_prefetch(&((adaptive *)base)->evicted, key);
}

static void auto_admit(policy *base, uint32_t slot, uint64_t key)
{
    adaptive *self = (adaptive *)base;
    const size_t *lengths = base->queues.lengths;
    queue_node *node = &base->queues.nodes[slot];
    self->now += TICKS_PER_MISS;
    self->pages[slot] = (page_record){key, self->now};
    self->pressure -= self->pressure * MOMENTUM_DECAY / (capacity_of(self) + MOMENTUM_DECAY);
    if (self->pressure < 1e-6) /* before it fades into slow subnormal numbers */
        self->pressure = 0;

    /* Free room costs nothing, and a loop that starts now should keep what it gets. */
    self->full = self->full && lengths[COLD] + lengths[HOT] >= base->capacity / 2;
    bool hot = !self->full && (double)lengths[HOT] + 1 <= capacity_of(self) - self->window;

    ghost past;
    if (ghosts_take(&self->evicted, key, &past)) {
        double reuse = (uint32_t)(self->now / TICKS_PER_MISS) - past.last_use;
        node->mark = past.uses;
        hot = hot || deserves_heat(self, reuse);
        learn_from_return(self, past, reuse);
    }
    count_use(node);
    queues_append(&base->queues, hot ? HOT : COLD, slot);
}

__attribute__((noinline)) static void record_use(adaptive *self, uint32_t slot)
{
    queues *order = &self->base.queues;
    queue_node *node = &order->nodes[slot];
    double reuse = idle_time(self, slot);
    if (node->queue == HOT) {
        if (self->full && reuse > ENDANGERED * hot_idle_time(self))
            move_window(self, -NARROW_FOR_ENDANGERED_HIT);
        count_use(node);
        queues_renew(order, HOT, slot);
    } else if (reuse < CORRELATED * capacity_of(self) + CORRELATED_PER_WINDOW * self->window) {
        queues_renew(order, COLD, slot);
    } else {
        count_use(node);
        queues_move(order, deserves_heat(self, reuse) ? HOT : COLD, slot);
    }
    self->pages[slot].last_use = self->now;
}

static void auto_prefetch(const policy *base, uint32_t slot)
{
    __builtin_prefetch(&((const adaptive *)base)->pages[slot]);
}

static void auto_access(policy *base, uint32_t slot)
{
    adaptive *self = (adaptive *)base;
    if (++self->now - self->pages[slot].last_use > self->same_use_ticks ||
        base->queues.nodes[slot].queue == COLD)
        record_use(self, slot);
}

static bool earns_reprieve(const adaptive *self, uint32_t slot)
{
    return self->base.queues.nodes[slot].mark >= MANY_USES && self->reprieves < MOST_REPRIEVES &&
           (self->window <= NARROW_WINDOW * capacity_of(self) || self->window <= 1);
}

/* A hot page goes only to let the cold queue grow to the window, and never before an older cold
 * one. A reprieve leaves the page's time alone, so that one that has died is still seen to be idle.
 */
static uint32_t auto_victim(policy *base)
{
    adaptive *self = (adaptive *)base;
    queues *order = &base->queues;
    uint32_t cold = queues_first_evictable(order, COLD);
    if (cold != POLICY_NO_SLOT && (double)order->lengths[COLD] >= self->window)
        return cold;
    for (;; self->reprieves++) {
        uint32_t hot = queues_first_evictable(order, HOT);
        if (hot == POLICY_NO_SLOT ||
            (cold != POLICY_NO_SLOT && self->pages[cold].last_use < self->pages[hot].last_use))
            return cold;
        if (!earns_reprieve(self, hot))
            return hot;
        order->nodes[hot].mark--;
        queues_renew(order, HOT, hot);
    }
}

static void auto_leave(policy *base, uint32_t slot, bool evicted)
{
    adaptive *self = (adaptive *)base;
    if (!evicted)
        return;
    self->full = true;
    self->reprieves = 0;
    size_t pages = base->capacity < base->queues.room ? base->capacity : base->queues.room;
    ghosts_fit(&self->evicted, GHOSTS_PER_PAGE * pages);
    const queue_node *node = &base->queues.nodes[slot];
    ghosts_add(&self->evicted, self->pages[slot].key,
               (ghost){.last_use = (uint32_t)(self->pages[slot].last_use / TICKS_PER_MISS),
                       .uses = node->mark,
                       .was_hot = node->queue == HOT});
}

static bool auto_reserve(policy *base, size_t count)
{
    adaptive *self = (adaptive *)base;
    return array_resize(&self->pages, count, sizeof *self->pages);
}

static void auto_renumber(policy *base, uint32_t former, uint32_t slot)
{
    adaptive *self = (adaptive *)base;
    self->pages[slot] = self->pages[former];
}

static void auto_destroy(policy *base)
{
    adaptive *self = (adaptive *)base;
    free(self->pages);
    ghosts_free(&self->evicted);
}

static size_t auto_memory_bytes(const policy *base)
{
    const adaptive *self = (const adaptive *)base;
    return base->queues.room * sizeof *self->pages + ghosts_memory_bytes(&self->evicted);
}

const policy_rule rule_auto = {
    .name = "auto",
    .size = sizeof(adaptive),
    .queue_names = {"cold", "hot"},
    .admit = auto_admit,
    .access = auto_access,
    .prefetch = auto_prefetch,
    .victim = auto_victim,
    .renumber = auto_renumber,
    .reserve = auto_reserve,
    .destroy = auto_destroy,
    .capacity_changed = auto_capacity_changed,
    .announce = auto_announce,
    .leave = auto_leave,
    .memory_bytes = auto_memory_bytes,
};
