/* Read-ahead. It sleeps until reads prove slow, and then looks for a scan: requests for one child
 * after another of a B-tree page, or for one page after another of the file. A scan's next pages
 * are read into the pool by the scheduler's workers, in a window that grows as they are used.
 *
 * A long scan of scattered pages is still limited by the device's rate of small reads. So it also
 * has the system read the file in large pieces, if the tree is a good part of it, and in
 * proportion to what the scan has used: if it ends early, little was wasted. */
#include "vfs/read_ahead.h"
#include "vfs/background_store.h"
#include "vfs/btree.h"
#include "vfs/descriptor.h"
#include "vfs/runtime.h"

#include <stdlib.h>
#include <unistd.h>

#define PARENTS 6
#define STEPS_TO_START 3
#define LARGEST_WINDOW 128
#define MISSES_PER_TIMING 8
#define SLOW_READ_WEIGHT 8 /* in fast reads */
#define SLOWNESS_TO_WAKE 20
#define MOST_SLOWNESS 64
#define HITS_TO_SLEEP 4096
#define MOST_DOUBT 64
#define SWEEP_AFTER_STEPS 16
#define SWEEP_PIECE (UINT64_C(512) << 10) /* the system cuts a longer request short */
#define SWEEP_PAGES_PER_STEP 8
#define SWEEP_TREE_SHARE 6 /* the tree must fill one part in this many of the file */

/* A walk along the children of an interior page or, for `page` 0, along the file. */
typedef struct walk {
    uint32_t page;
    uint32_t position;  /* the child, or the file's page, that was asked for last */
    uint32_t requested; /* the furthest position that has been read ahead */
    int direction;
    uint32_t run;           /* steps in a row in that direction */
    uint32_t before, after; /* the children on either side; at first, the last and the first */
} walk;

#define NOWHERE UINT32_MAX

typedef struct read_ahead {
    background_store store;
    bufpool_prefetcher *prefetcher; /* NULL where there can be no reading ahead */
    bool in_flight;
    uint32_t file_pages; /* 0 until needed in this transaction */

    unsigned misses, slowness, hits;
    walk parents[PARENTS]; /* the latest first */
    walk along_file;
    bool descending; /* the last request was for an interior page */
    uint32_t steps;  /* of the present scan */
    uint32_t ahead;  /* pages read ahead and not reached yet */
    uint32_t used;   /* pages read ahead and reached, in the present scan */
    uint32_t doubt;  /* extra steps that a scan must take, after scans that wasted their pages */
    uint64_t swept;  /* the sweep's position in the file */
    uint32_t judged; /* the parent at which the sweep was last considered */
    bool sweeping;
} read_ahead;

static read_ahead *state_of(database *db)
{
    if (db->read_ahead)
        return db->read_ahead;
    read_ahead *self = calloc(1, sizeof *self);
    if (self && background_store_init(&self->store, db) &&
        bufpool_prefetcher_create(db->pages, &self->store.base, &self->prefetcher) != BUFPOOL_OK)
        self->prefetcher = NULL;
    return db->read_ahead = self;
}

static uint32_t file_pages(database *db, read_ahead *self)
{
    sqlite3_int64 size;
    if (!self->file_pages && db->lower->pMethods->xFileSize(db->lower, &size) == SQLITE_OK)
        self->file_pages =
            size >> db->page_shift < UINT32_MAX ? (uint32_t)(size >> db->page_shift) : 0;
    return self->file_pages;
}

static size_t request(read_ahead *self, const bufpool_page_id *pages, size_t count)
{
    size_t started = count && background_store_is_usable(&self->store)
                         ? bufpool_prefetcher_request(self->prefetcher, pages, count)
                         : 0;
    self->in_flight |= started > 0;
    return started;
}

static void end_scan(read_ahead *self)
{
    if (self->ahead > self->used)
        self->doubt = self->doubt < MOST_DOUBT ? self->doubt * 2 + 1 : self->doubt;
    else if (self->used)
        self->doubt /= 2;
    self->steps = self->ahead = self->used = self->judged = 0;
    self->sweeping = false;
}

static void fall_asleep(database *db, read_ahead *self)
{
    db->watch_hits = false;
    self->steps = self->ahead = self->used = self->judged = 0;
    self->sweeping = false;
}

/* One slow read may only mean that the thread was preempted, so it takes a few to wake up. Sleeps
 * again once the system has had every page for a while. */
static void note_speed(database *db, read_ahead *self, unsigned slow, unsigned fast)
{
    unsigned slowness = self->slowness + slow * SLOW_READ_WEIGHT;
    slowness = slowness > fast ? slowness - fast : 0;
    self->slowness = slowness < MOST_SLOWNESS ? slowness : MOST_SLOWNESS;
    if (self->slowness >= SLOWNESS_TO_WAKE || runtime.read_ahead == READ_AHEAD_ALWAYS)
        db->watch_hits = true;
    else if (db->watch_hits && self->slowness == 0)
        fall_asleep(db, self);
}

/* The leaves of the tree that `page` is in, if all its pages are as full as the ones above it. */
static uint64_t estimate_leaves(database *db, const read_ahead *self, uint32_t page,
                                uint64_t leaves)
{
    for (size_t tried = 0; tried < PARENTS * PARENTS && leaves < UINT32_MAX; tried++) {
        uint32_t above = self->parents[tried % PARENTS].page;
        bufpool_frame *frame = above && above != page ? bufpool_page_find(db->pages, above) : NULL;
        if (!frame)
            continue;
        btree_page parent = btree_page_open(bufpool_frame_data(frame), db->page_size, above);
        if (btree_find_child(&parent, page) < btree_child_count(&parent)) {
            leaves *= btree_child_count(&parent);
            page = above;
        }
        bufpool_frame_unpin(frame, false);
    }
    return leaves;
}

/* Only for a file that the system can keep until the scan gets there. */
static void sweep(database *db, read_ahead *self, uint32_t page, const btree_page *parent)
{
    uint64_t size = (uint64_t)file_pages(db, self) << db->page_shift;
    if (self->steps < SWEEP_AFTER_STEPS + self->doubt)
        return;
    if (!self->sweeping && self->judged != page) {
        self->judged = page;
        self->swept = 0;
        self->sweeping =
            estimate_leaves(db, self, page, btree_child_count(parent)) * SWEEP_TREE_SHARE >=
                file_pages(db, self) &&
            size / (uint64_t)getpagesize() < (uint64_t)sysconf(_SC_AVPHYS_PAGES) / 2;
    }
    uint64_t earned = (uint64_t)self->steps * SWEEP_PAGES_PER_STEP << db->page_shift;
    for (; self->sweeping && self->swept < size && self->swept + SWEEP_PIECE <= earned;
         self->swept += SWEEP_PIECE)
        descriptor_start_reading(db, self->swept, SWEEP_PIECE);
}

/* Records that the walk has reached `position`, and says whether it is a scan. */
static bool step_to(read_ahead *self, walk *along, uint32_t position)
{
    int direction = position == along->position + 1 ? 1 : position + 1 == along->position ? -1 : 0;
    bool was_requested =
        direction && direction == along->direction && along->requested != along->position;
    if (!was_requested)
        along->requested = position;
    if (was_requested && self->ahead) {
        self->ahead--;
        self->used++;
    }
    along->run = !direction ? 0 : direction == along->direction ? along->run + 1 : 1;
    along->position = position;
    along->direction = direction;
    return along->run >= STEPS_TO_START;
}

/* Tops up the window when half of it is used. `parent` is NULL for a walk along the file. */
static void read_on(database *db, read_ahead *self, walk *along, const btree_page *parent)
{
    if (++self->steps <= self->doubt)
        return;
    uint32_t window = self->steps < LARGEST_WINDOW / 2 - 2 ? self->steps * 2 + 4 : LARGEST_WINDOW;
    uint32_t lead = (along->requested - along->position) * (uint32_t)along->direction;
    if (lead <= window / 2) {
        size_t room = bufpool_prefetcher_window(self->prefetcher) / 2;
        uint32_t end = parent ? btree_child_count(parent) : file_pages(db, self) + 1;
        bufpool_page_id pages[LARGEST_WINDOW];
        size_t count = 0;
        for (; lead < window && lead < room && along->requested + (uint32_t)along->direction < end;
             lead++) {
            along->requested += (uint32_t)along->direction;
            uint32_t page = parent ? btree_child(parent, along->requested) : along->requested;
            if (page > 0 && page <= file_pages(db, self))
                pages[count++] = page;
        }
        self->ahead += (uint32_t)request(self, pages, count);
    }
    if (parent && (self->ahead || self->used))
        sweep(db, self, along->page, parent);
}

/* False if the page is not a child of this parent. Only with `search` may it be any child, and not
 * just a neighbour of the last. */
static bool follow_parent(database *db, read_ahead *self, walk *along, uint32_t page, bool search)
{
    bool neighbour = page == along->after || page == along->before;
    bufpool_frame *frame =
        along->page && (neighbour || search) ? bufpool_page_find(db->pages, along->page) : NULL;
    if (!frame)
        return false;
    btree_page parent = btree_page_open(bufpool_frame_data(frame), db->page_size, along->page);
    if (along->position == NOWHERE && page == along->before)
        along->position = btree_child_count(&parent);
    uint32_t position = page == along->after    ? along->position + 1
                        : page == along->before ? along->position - 1
                                                : btree_find_child(&parent, page);
    bool found = btree_child(&parent, position) == page;
    if (found && position != along->position) {
        along->before = btree_child(&parent, position - 1);
        along->after = btree_child(&parent, position + 1);
        if (step_to(self, along, position))
            read_on(db, self, along, &parent);
    }
    bufpool_frame_unpin(frame, false);
    return found;
}

static void make_latest(read_ahead *self, size_t position, walk along)
{
    memmove(&self->parents[1], &self->parents[0], position * sizeof along);
    self->parents[0] = along;
}

static void remember_parent(database *db, read_ahead *self, uint32_t page, const void *data)
{
    for (size_t i = 0; i < PARENTS; i++)
        if (self->parents[i].page == page)
            return;
    btree_page parent = btree_page_open(data, db->page_size, page);
    make_latest(self, PARENTS - 1,
                (walk){page, NOWHERE, NOWHERE, 0, 0, btree_child(&parent, parent.cells),
                       btree_child(&parent, 0)});
}

static bool follow_parents(database *db, read_ahead *self, uint32_t page, bool search)
{
    for (size_t i = 0; i < PARENTS; i++) {
        if (follow_parent(db, self, &self->parents[i], page, search)) {
            make_latest(self, i, self->parents[i]);
            return true;
        }
    }
    return false;
}

static unsigned take_count(atomic_uint *count)
{
    return atomic_load_explicit(count, memory_order_relaxed) ? atomic_exchange(count, 0) : 0;
}

/* Searching parents is dear. It is worth it only to find where a scan has begun: for a leaf that
 * had to be read, and that was not reached from above, as a point read's is. */
static void observe(database *db, read_ahead *self, uint32_t page, const unsigned char *data,
                    bool missed)
{
    bool interior = btree_type_is_interior(data[0]);
    bool search = missed && btree_type_is_leaf(data[0]) && !self->descending;
    if (!follow_parents(db, self, page, false) &&
        !(search && follow_parents(db, self, page, true)) && page != self->along_file.position &&
        step_to(self, &self->along_file, page))
        read_on(db, self, &self->along_file, NULL);
    if (interior)
        remember_parent(db, self, page, data);
    self->descending = interior;
    note_speed(db, self, take_count(&self->store.slow_reads), take_count(&self->store.fast_reads));
}

uint64_t read_ahead_before_miss(database *db)
{
    read_ahead *self = runtime.read_ahead != READ_AHEAD_OFF ? state_of(db) : NULL;
    if (!self || !self->prefetcher) {
        db->watch_hits = false;
        return 0;
    }
    return db->watch_hits || self->slowness || self->misses++ % MISSES_PER_TIMING == 0
               ? clock_nanoseconds()
               : 0;
}

/* A scan may be under way already, and then SQLite is holding the pages above this one. */
static void wake_up(database *db, read_ahead *self)
{
    for (size_t i = 0; i < db->lent_count; i++)
        if (btree_type_is_interior(*(const unsigned char *)db->lent[i].data))
            remember_parent(db, self, db->lent[i].page, db->lent[i].data);
}

void read_ahead_after_miss(database *db, uint32_t page, const void *data, uint64_t began)
{
    if (!began)
        return;
    read_ahead *self = db->read_ahead;
    bool slow = clock_nanoseconds() - began > SLOW_READ_NANOSECONDS + db->page_size;
    bool was_awake = db->watch_hits;
    self->hits = 0;
    note_speed(db, self, slow, !slow);
    if (db->watch_hits && !was_awake)
        wake_up(db, self);
    if (db->watch_hits)
        observe(db, self, page, data, true);
}

void read_ahead_after_hit(database *db, uint32_t page, const void *data)
{
    read_ahead *self = db->read_ahead;
    self->hits = self->ahead ? 0 : self->hits + 1;
    if (self->hits < HITS_TO_SLEEP)
        observe(db, self, page, data, false);
    else
        fall_asleep(db, self);
}

size_t read_ahead_list(database *db, const bufpool_page_id *pages, size_t count)
{
    read_ahead *self = state_of(db);
    if (!self || !self->prefetcher)
        return count;
    size_t window = bufpool_prefetcher_window(self->prefetcher) / 2;
    window = window < LARGEST_WINDOW * 8 ? window : LARGEST_WINDOW * 8;
    count = count < window ? count : window;
    request(self, pages, count);
    return count ? count : 1;
}

void read_ahead_stop(database *db)
{
    read_ahead *self = db->read_ahead;
    if (!self)
        return;
    if (self->in_flight)
        bufpool_prefetcher_wait(self->prefetcher);
    self->in_flight = false;
    self->file_pages = 0;
    end_scan(self);
}

void read_ahead_close(database *db)
{
    if (db->read_ahead)
        bufpool_prefetcher_destroy(db->read_ahead->prefetcher);
    free(db->read_ahead);
    db->read_ahead = NULL;
    db->watch_hits = false;
}
