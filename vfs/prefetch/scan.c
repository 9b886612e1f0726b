#include "vfs/prefetch/scan.h"
#include "bufpool/base/memory_limit.h"
#include "vfs/lower/descriptor.h"

#define STEPS_TO_START 3
#define MOST_DOUBT 64
#define SWEEP_AFTER_STEPS 16
#define SWEEP_PIECE (UINT64_C(512) << 10) /* the system cuts a longer request short */
#define SWEEP_PAGES_PER_STEP 8
#define SWEEP_TREE_SHARE 6 /* the tree must fill one part in this many of the file */

#define NOWHERE UINT32_MAX

void scan_end(scan_finder *self, bool judge)
{
    if (judge && self->ahead > self->used)
        self->doubt = self->doubt < MOST_DOUBT ? self->doubt * 2 + 1 : self->doubt;
    else if (judge && self->used)
        self->doubt /= 2;
    self->steps = self->ahead = self->used = self->judged = 0;
    self->sweeping = false;
}

/* The leaves of the tree that `page` is in, if all its pages are as full as the ones above it. */
static uint64_t estimate_leaves(const scan_finder *self, uint32_t page, uint64_t leaves)
{
    for (size_t tried = 0; tried < SCAN_PARENTS * SCAN_PARENTS && leaves < UINT32_MAX; tried++) {
        uint32_t above = self->parents[tried % SCAN_PARENTS].page;
        btree_page parent;
        bufpool_frame *frame = above != page ? reader_look_at(self->reader, above, &parent) : NULL;
        if (!frame)
            continue;
        if (btree_find_child(&parent, page) < btree_child_count(&parent)) {
            leaves *= btree_child_count(&parent);
            page = above;
        }
        bufpool_frame_unpin(frame, false);
    }
    return leaves;
}

/* Only for a file that the system can keep until the scan gets there. */
static void sweep(scan_finder *self, uint32_t page, const btree_page *parent)
{
    uint64_t size = (uint64_t)reader_file_pages(self->reader) << self->reader->page_shift;
    if (self->steps < SWEEP_AFTER_STEPS + self->doubt)
        return;
    if (!self->sweeping && self->judged != page) {
        self->judged = page;
        self->swept = 0;
        self->sweeping =
            estimate_leaves(self, page, btree_child_count(parent)) * SWEEP_TREE_SHARE >=
                reader_file_pages(self->reader) &&
            size < memory_limit_room() / 2;
    }
    uint64_t earned = (uint64_t)self->steps * SWEEP_PAGES_PER_STEP << self->reader->page_shift;
    for (; self->sweeping && self->swept < size && self->swept + SWEEP_PIECE <= earned;
         self->swept += SWEEP_PIECE)
        descriptor_start_io(self->reader->lower, self->swept, SWEEP_PIECE, false);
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
static void read_on(scan_finder *self, walk *along, const btree_page *parent)
{
    if (++self->steps <= self->doubt)
        return;
    uint32_t window = self->steps < LARGEST_WINDOW / 2 - 2 ? self->steps * 2 + 4 : LARGEST_WINDOW;
    uint32_t lead = (along->requested - along->position) * (uint32_t)along->direction;
    if (lead <= window / 2) {
        size_t room = reader_room(self->reader);
        uint32_t end = parent ? btree_child_count(parent) : reader_file_pages(self->reader) + 1;
        bufpool_page_id pages[LARGEST_WINDOW];
        size_t count = 0;
        for (; lead < window && lead < room && along->requested + (uint32_t)along->direction < end;
             lead++) {
            along->requested += (uint32_t)along->direction;
            uint32_t page = parent ? btree_child(parent, along->requested) : along->requested;
            if (page > 0 && page <= reader_file_pages(self->reader))
                pages[count++] = page;
        }
        self->ahead += (uint32_t)reader_request(self->reader, pages, count);
    }
    if (parent && (self->ahead || self->used))
        sweep(self, along->page, parent);
}

/* False if the page is not a child of this parent. Only with `search` may it be any child, and not
 * just a neighbour of the last. */
static bool follow_parent(scan_finder *self, walk *along, uint32_t page, bool search)
{
    bool neighbour = page == along->after || page == along->before;
    btree_page parent;
    bufpool_frame *frame =
        neighbour || search ? reader_look_at(self->reader, along->page, &parent) : NULL;
    if (!frame)
        return false;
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
            read_on(self, along, &parent);
    }
    bufpool_frame_unpin(frame, false);
    return found;
}

static void make_latest(scan_finder *self, size_t position, walk along)
{
    memmove(&self->parents[1], &self->parents[0], position * sizeof along);
    self->parents[0] = along;
}

void scan_remember_parent(scan_finder *self, uint32_t page, const void *data)
{
    for (size_t i = 0; i < SCAN_PARENTS; i++)
        if (self->parents[i].page == page)
            return;
    btree_page parent = btree_page_open(data, self->reader->page_size, page);
    make_latest(self, SCAN_PARENTS - 1,
                (walk){page, NOWHERE, NOWHERE, 0, 0, btree_child(&parent, parent.cells),
                       btree_child(&parent, 0)});
}

static bool follow_parents(scan_finder *self, uint32_t page, bool search)
{
    for (size_t i = 0; i < SCAN_PARENTS; i++) {
        if (follow_parent(self, &self->parents[i], page, search)) {
            make_latest(self, i, self->parents[i]);
            return true;
        }
    }
    return false;
}

/* Searching parents is dear. It is worth it only to find where a scan has begun: for a leaf that
 * had to be read, and that was not reached from above, as a point read's is. */
void scan_observe(scan_finder *self, uint32_t page, const unsigned char *data, bool missed)
{
    bool interior = btree_type_is_interior(data[0]);
    bool search = missed && btree_type_is_leaf(data[0]) && !self->descending;
    if (!follow_parents(self, page, false) && !(search && follow_parents(self, page, true)) &&
        page != self->along_file.position && step_to(self, &self->along_file, page))
        read_on(self, &self->along_file, NULL);
    if (interior)
        scan_remember_parent(self, page, data);
    self->descending = interior;
}
