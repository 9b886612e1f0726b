/* Read-ahead sleeps until reads prove slow. Awake, it shows every request to the scan finder and to
 * the index walk, which decide what to read. */
#include "vfs/prefetch/read_ahead.h"
#include "vfs/prefetch/index_walk.h"
#include "vfs/prefetch/scan.h"

#include <stdlib.h>

#define MISSES_PER_TIMING 8
#define SLOW_READ_WEIGHT 8 /* in fast reads */
#define SLOWNESS_TO_WAKE 20
#define MOST_SLOWNESS 64
#define HITS_TO_SLEEP 4096

typedef struct lookout {
    page_reader reader;
    scan_finder scan;
    index_walk index;
    unsigned misses, slowness, hits;
} lookout;

/* NULL where there can be no reading ahead. */
static lookout *lookout_of(read_ahead *owner)
{
    lookout *self = owner->lookout;
    if (!self && (self = owner->lookout = calloc(1, sizeof *self))) {
        reader_init(&self->reader, owner->coherence, owner->lower, owner->meter);
        self->scan.reader = self->index.reader = &self->reader;
        self->index.lent = owner->lent;
    }
    return self && self->reader.prefetcher ? self : NULL;
}

static void fall_asleep(read_ahead *owner, lookout *self)
{
    owner->watch_hits = false;
    scan_end(&self->scan, false);
    index_walk_end(&self->index);
}

/* One slow read may only mean that the thread was preempted, so it takes a few to wake up. Sleeps
 * again once the system has had every page for a while. */
static void note_speed(read_ahead *owner, lookout *self, unsigned slow, unsigned fast)
{
    unsigned slowness = self->slowness + slow * SLOW_READ_WEIGHT;
    slowness = slowness > fast ? slowness - fast : 0;
    self->slowness = slowness < MOST_SLOWNESS ? slowness : MOST_SLOWNESS;
    if (self->slowness >= SLOWNESS_TO_WAKE || runtime.read_ahead == READ_AHEAD_ALWAYS)
        owner->watch_hits = true;
    else if (owner->watch_hits && self->slowness == 0)
        fall_asleep(owner, self);
}

static unsigned take_count(atomic_uint *count)
{
    return atomic_load_explicit(count, memory_order_relaxed) ? atomic_exchange(count, 0) : 0;
}

/* Returns true if the index walk had asked for the page. */
static bool observe(read_ahead *owner, lookout *self, uint32_t page, const void *data, bool missed)
{
    scan_observe(&self->scan, page, data, missed);
    bool foreseen = index_walk_observe(&self->index, page, data, missed);
    if (foreseen)
        self->hits = 0;
    note_speed(owner, self, take_count(&self->reader.slow_reads),
               take_count(&self->reader.fast_reads));
    return foreseen;
}

uint64_t read_ahead_before_miss(read_ahead *owner)
{
    lookout *self = runtime.read_ahead != READ_AHEAD_OFF ? lookout_of(owner) : NULL;
    if (!self) {
        owner->watch_hits = false;
        return 0;
    }
    return owner->watch_hits || self->slowness || self->misses++ % MISSES_PER_TIMING == 0
               ? clock_nanoseconds()
               : 0;
}

/* A scan may be under way already, and then SQLite is holding the pages above this one. */
static void wake_up(read_ahead *owner, lookout *self)
{
    for (size_t i = 0; i < owner->lent->count; i++)
        if (btree_type_is_interior(*(const unsigned char *)owner->lent->pages[i].data))
            scan_remember_parent(&self->scan, owner->lent->pages[i].number,
                                 owner->lent->pages[i].data);
}

void read_ahead_after_miss(read_ahead *owner, uint32_t page, const void *data, uint64_t began)
{
    lookout *self = owner->lookout;
    if (self)
        index_walk_note(&self->index, page, data);
    if (!self || !began)
        return;
    bool slow = clock_nanoseconds() - began > SLOW_READ_NANOSECONDS + self->reader.page_size;
    bool was_awake = owner->watch_hits;
    self->hits = 0;
    if (slow || runtime.read_ahead == READ_AHEAD_ALWAYS)
        note_speed(owner, self, slow, 0);
    if (owner->watch_hits && !was_awake)
        wake_up(owner, self);
    /* A read that was made fast by asking for it says nothing about the file. */
    bool foreseen = owner->watch_hits && observe(owner, self, page, data, true);
    if (!slow && !foreseen)
        note_speed(owner, self, 0, 1);
}

void read_ahead_after_hit(read_ahead *owner, uint32_t page, const void *data)
{
    lookout *self = owner->lookout;
    self->hits = self->scan.ahead ? 0 : self->hits + 1;
    if (self->hits >= HITS_TO_SLEEP) {
        fall_asleep(owner, self);
        return;
    }
    index_walk_note(&self->index, page, data);
    observe(owner, self, page, data, false);
}

size_t read_ahead_list(read_ahead *owner, const bufpool_page_id *pages, size_t count)
{
    lookout *self = lookout_of(owner);
    if (!self)
        return count;
    size_t window = reader_room(&self->reader);
    window = window < LARGEST_WINDOW * 8 ? window : LARGEST_WINDOW * 8;
    count = count < window ? count : window;
    reader_request(&self->reader, pages, count);
    return count ? count : 1;
}

void read_ahead_stop(read_ahead *owner)
{
    lookout *self = owner->lookout;
    if (!self)
        return;
    reader_stop(&self->reader);
    scan_end(&self->scan, true);
    index_walk_end(&self->index);
}

void read_ahead_close(read_ahead *owner)
{
    if (owner->lookout)
        reader_free(&owner->lookout->reader);
    free(owner->lookout);
    owner->lookout = NULL;
    owner->watch_hits = false;
}
