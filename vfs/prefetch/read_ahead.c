/* Read-ahead. It sleeps until reads prove slow, and then looks for a scan: requests for one child
 * after another of a B-tree page, or for one page after another of the file. A scan's next pages
 * are read into the pool by the scheduler's workers, in a window that grows as they are used.
 *
 * A long scan of scattered pages is still limited by the device's rate of small reads. So it also
 * has the system read the file in large pieces, if the tree is a good part of it, and in
 * proportion to what the scan has used: if it ends early, little was wasted. */
#include "vfs/prefetch/read_ahead.h"
#include "vfs/lower/descriptor.h"
#include "vfs/prefetch/background_store.h"
#include "vfs/prefetch/btree.h"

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

typedef struct scan_finder {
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
} scan_finder;

static scan_finder *finder_of(read_ahead *owner)
{
    if (owner->finder)
        return owner->finder;
    scan_finder *self = calloc(1, sizeof *self);
    if (self && background_store_init(&self->store, owner->view) &&
        bufpool_prefetcher_create(owner->view->pages, &self->store.base, &self->prefetcher) !=
            BUFPOOL_OK)
        self->prefetcher = NULL;
    return owner->finder = self;
}

static uint32_t file_pages(read_ahead *owner, scan_finder *self)
{
    sqlite3_int64 size;
    if (!self->file_pages && lower_size(owner->view->lower, &size) == SQLITE_OK)
        self->file_pages = size >> owner->view->page_shift < UINT32_MAX
                               ? (uint32_t)(size >> owner->view->page_shift)
                               : 0;
    return self->file_pages;
}

static size_t request(scan_finder *self, const bufpool_page_id *pages, size_t count)
{
    size_t started = count && background_store_is_usable(&self->store)
                         ? bufpool_prefetcher_request(self->prefetcher, pages, count)
                         : 0;
    self->in_flight |= started > 0;
    return started;
}

static void end_scan(scan_finder *self)
{
    if (self->ahead > self->used)
        self->doubt = self->doubt < MOST_DOUBT ? self->doubt * 2 + 1 : self->doubt;
    else if (self->used)
        self->doubt /= 2;
    self->steps = self->ahead = self->used = self->judged = 0;
    self->sweeping = false;
}

static void fall_asleep(read_ahead *owner, scan_finder *self)
{
    owner->watch_hits = false;
    self->steps = self->ahead = self->used = self->judged = 0;
    self->sweeping = false;
}

/* One slow read may only mean that the thread was preempted, so it takes a few to wake up. Sleeps
 * again once the system has had every page for a while. */
static void note_speed(read_ahead *owner, scan_finder *self, unsigned slow, unsigned fast)
{
    unsigned slowness = self->slowness + slow * SLOW_READ_WEIGHT;
    slowness = slowness > fast ? slowness - fast : 0;
    self->slowness = slowness < MOST_SLOWNESS ? slowness : MOST_SLOWNESS;
    if (self->slowness >= SLOWNESS_TO_WAKE || runtime.read_ahead == READ_AHEAD_ALWAYS)
        owner->watch_hits = true;
    else if (owner->watch_hits && self->slowness == 0)
        fall_asleep(owner, self);
}

/* The leaves of the tree that `page` is in, if all its pages are as full as the ones above it. */
static uint64_t estimate_leaves(read_ahead *owner, const scan_finder *self, uint32_t page,
                                uint64_t leaves)
{
    for (size_t tried = 0; tried < PARENTS * PARENTS && leaves < UINT32_MAX; tried++) {
        uint32_t above = self->parents[tried % PARENTS].page;
        bufpool_frame *frame =
            above && above != page ? bufpool_page_find(owner->view->pages, above) : NULL;
        if (!frame)
            continue;
        btree_page parent =
            btree_page_open(bufpool_frame_data(frame), owner->view->page_size, above);
        if (btree_find_child(&parent, page) < btree_child_count(&parent)) {
            leaves *= btree_child_count(&parent);
            page = above;
        }
        bufpool_frame_unpin(frame, false);
    }
    return leaves;
}

/* Only for a file that the system can keep until the scan gets there. */
static void sweep(read_ahead *owner, scan_finder *self, uint32_t page, const btree_page *parent)
{
    uint64_t size = (uint64_t)file_pages(owner, self) << owner->view->page_shift;
    if (self->steps < SWEEP_AFTER_STEPS + self->doubt)
        return;
    if (!self->sweeping && self->judged != page) {
        self->judged = page;
        self->swept = 0;
        self->sweeping =
            estimate_leaves(owner, self, page, btree_child_count(parent)) * SWEEP_TREE_SHARE >=
                file_pages(owner, self) &&
            size / (uint64_t)getpagesize() < (uint64_t)sysconf(_SC_AVPHYS_PAGES) / 2;
    }
    uint64_t earned = (uint64_t)self->steps * SWEEP_PAGES_PER_STEP << owner->view->page_shift;
    for (; self->sweeping && self->swept < size && self->swept + SWEEP_PIECE <= earned;
         self->swept += SWEEP_PIECE)
        descriptor_start_io(owner->view->lower, self->swept, SWEEP_PIECE, false);
}

/* Records that the walk has reached `position`, and says whether it is a scan. */
static bool step_to(scan_finder *self, walk *along, uint32_t position)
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
static void read_on(read_ahead *owner, scan_finder *self, walk *along, const btree_page *parent)
{
    if (++self->steps <= self->doubt)
        return;
    uint32_t window = self->steps < LARGEST_WINDOW / 2 - 2 ? self->steps * 2 + 4 : LARGEST_WINDOW;
    uint32_t lead = (along->requested - along->position) * (uint32_t)along->direction;
    if (lead <= window / 2) {
        size_t room = bufpool_prefetcher_window(self->prefetcher) / 2;
        uint32_t end = parent ? btree_child_count(parent) : file_pages(owner, self) + 1;
        bufpool_page_id pages[LARGEST_WINDOW];
        size_t count = 0;
        for (; lead < window && lead < room && along->requested + (uint32_t)along->direction < end;
             lead++) {
            along->requested += (uint32_t)along->direction;
            uint32_t page = parent ? btree_child(parent, along->requested) : along->requested;
            if (page > 0 && page <= file_pages(owner, self))
                pages[count++] = page;
        }
        self->ahead += (uint32_t)request(self, pages, count);
    }
    if (parent && (self->ahead || self->used))
        sweep(owner, self, along->page, parent);
}

/* False if the page is not a child of this parent. Only with `search` may it be any child, and not
 * just a neighbour of the last. */
static bool follow_parent(read_ahead *owner, scan_finder *self, walk *along, uint32_t page,
                          bool search)
{
    bool neighbour = page == along->after || page == along->before;
    bufpool_frame *frame = along->page && (neighbour || search)
                               ? bufpool_page_find(owner->view->pages, along->page)
                               : NULL;
    if (!frame)
        return false;
    btree_page parent =
        btree_page_open(bufpool_frame_data(frame), owner->view->page_size, along->page);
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
            read_on(owner, self, along, &parent);
    }
    bufpool_frame_unpin(frame, false);
    return found;
}

static void make_latest(scan_finder *self, size_t position, walk along)
{
    memmove(&self->parents[1], &self->parents[0], position * sizeof along);
    self->parents[0] = along;
}

static void remember_parent(read_ahead *owner, scan_finder *self, uint32_t page, const void *data)
{
    for (size_t i = 0; i < PARENTS; i++)
        if (self->parents[i].page == page)
            return;
    btree_page parent = btree_page_open(data, owner->view->page_size, page);
    make_latest(self, PARENTS - 1,
                (walk){page, NOWHERE, NOWHERE, 0, 0, btree_child(&parent, parent.cells),
                       btree_child(&parent, 0)});
}

static bool follow_parents(read_ahead *owner, scan_finder *self, uint32_t page, bool search)
{
    for (size_t i = 0; i < PARENTS; i++) {
        if (follow_parent(owner, self, &self->parents[i], page, search)) {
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
static void observe(read_ahead *owner, scan_finder *self, uint32_t page, const unsigned char *data,
                    bool missed)
{
    bool interior = btree_type_is_interior(data[0]);
    bool search = missed && btree_type_is_leaf(data[0]) && !self->descending;
    if (!follow_parents(owner, self, page, false) &&
        !(search && follow_parents(owner, self, page, true)) && page != self->along_file.position &&
        step_to(self, &self->along_file, page))
        read_on(owner, self, &self->along_file, NULL);
    if (interior)
        remember_parent(owner, self, page, data);
    self->descending = interior;
    note_speed(owner, self, take_count(&self->store.slow_reads),
               take_count(&self->store.fast_reads));
}

uint64_t read_ahead_before_miss(read_ahead *owner)
{
    scan_finder *self = runtime.read_ahead != READ_AHEAD_OFF ? finder_of(owner) : NULL;
    if (!self || !self->prefetcher) {
        owner->watch_hits = false;
        return 0;
    }
    return owner->watch_hits || self->slowness || self->misses++ % MISSES_PER_TIMING == 0
               ? clock_nanoseconds()
               : 0;
}

/* A scan may be under way already, and then SQLite is holding the pages above this one. */
static void wake_up(read_ahead *owner, scan_finder *self)
{
    for (size_t i = 0; i < owner->lent->count; i++)
        if (btree_type_is_interior(*(const unsigned char *)owner->lent->pages[i].data))
            remember_parent(owner, self, (uint32_t)bufpool_frame_page(owner->lent->pages[i].frame),
                            owner->lent->pages[i].data);
}

void read_ahead_after_miss(read_ahead *owner, uint32_t page, const void *data, uint64_t began)
{
    if (!began)
        return;
    scan_finder *self = owner->finder;
    bool slow = clock_nanoseconds() - began > SLOW_READ_NANOSECONDS + owner->view->page_size;
    bool was_awake = owner->watch_hits;
    self->hits = 0;
    note_speed(owner, self, slow, !slow);
    if (owner->watch_hits && !was_awake)
        wake_up(owner, self);
    if (owner->watch_hits)
        observe(owner, self, page, data, true);
}

void read_ahead_after_hit(read_ahead *owner, uint32_t page, const void *data)
{
    scan_finder *self = owner->finder;
    self->hits = self->ahead ? 0 : self->hits + 1;
    if (self->hits < HITS_TO_SLEEP)
        observe(owner, self, page, data, false);
    else
        fall_asleep(owner, self);
}

size_t read_ahead_list(read_ahead *owner, const bufpool_page_id *pages, size_t count)
{
    scan_finder *self = finder_of(owner);
    if (!self || !self->prefetcher)
        return count;
    size_t window = bufpool_prefetcher_window(self->prefetcher) / 2;
    window = window < LARGEST_WINDOW * 8 ? window : LARGEST_WINDOW * 8;
    count = count < window ? count : window;
    request(self, pages, count);
    return count ? count : 1;
}

void read_ahead_stop(read_ahead *owner)
{
    scan_finder *self = owner->finder;
    if (!self)
        return;
    if (self->in_flight)
        bufpool_prefetcher_wait(self->prefetcher);
    self->in_flight = false;
    self->file_pages = 0;
    end_scan(self);
}

void read_ahead_close(read_ahead *owner)
{
    if (owner->finder)
        bufpool_prefetcher_destroy(owner->finder->prefetcher);
    free(owner->finder);
    owner->finder = NULL;
    owner->watch_hits = false;
}
