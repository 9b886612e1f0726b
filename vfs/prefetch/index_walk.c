#include "vfs/prefetch/index_walk.h"

#define STEPS_TO_START 3
#define MOST_STRAYS 8  /* other tables' leaves between two steps, as in a join */
#define MOST_DEPTH 8   /* of a table */
#define MOST_TO_SKIP 2 /* entries past the lead, whose rows the query may have filtered out */
#define MOST_CANDIDATES (MOST_LENT_PAGES + 1)

/* A page that was read and used earns one credit, and a page that is read ahead costs this many
 * until it is used. So the waste is at most half of what the query needed. */
#define PRICE 2
#define MOST_CREDIT (2 * PRICE * LARGEST_WINDOW)

void index_walk_note(index_walk *self, uint32_t page, const unsigned char *data)
{
    page_trail *trail = data[0] == BTREE_INDEX_LEAF       ? &self->index_leaves
                        : data[0] == BTREE_TABLE_INTERIOR ? &self->table_interiors
                                                          : NULL;
    if (trail)
        trail->pages[trail->next++ % TRAIL_LENGTH] = page;
}

void index_walk_end(index_walk *self)
{
    memset(&self->at, 0, sizeof self->at);
}

/* The pages of this type that SQLite may be holding. If it has any on loan, it has them all so. */
static size_t list_candidates(const index_walk *self, unsigned type, const page_trail *trail,
                              unsigned latest, uint32_t pages[MOST_CANDIDATES])
{
    size_t count = 0;
    for (size_t i = 0; i < self->lent->count; i++)
        if (*(const unsigned char *)self->lent->pages[i].data == type)
            pages[count++] = self->lent->pages[i].number;
    for (unsigned age = 1, most = count ? 0 : latest; age <= most; age++)
        pages[count++] = trail->pages[(trail->next - age) % TRAIL_LENGTH];
    return count;
}

static bool points_into(const btree_page *index, uint32_t entry, row_range rows)
{
    int64_t row;
    return btree_indexed_row(index, entry, &row) && row >= rows.first && row <= rows.last;
}

static uint32_t entry_after(const index_walk *self, uint32_t distance)
{
    return self->at.position + distance * (uint32_t)self->at.direction;
}

/* One level of the table down. Returns 0 if the pool lacks the page, or it is no interior page. */
static uint32_t child_for_row(const index_walk *self, uint32_t page, int64_t row)
{
    btree_page interior;
    bufpool_frame *frame = reader_look_at(self->reader, page, &interior);
    if (!frame)
        return 0;
    uint32_t child = btree_child_for_row(&interior, row);
    bufpool_frame_unpin(frame, false);
    return child;
}

/* The root is the page with the longest way down to the leaf that SQLite has just reached. */
static void find_root(index_walk *self, uint32_t leaf)
{
    uint32_t pages[MOST_CANDIDATES];
    size_t count =
        list_candidates(self, BTREE_TABLE_INTERIOR, &self->table_interiors, TRAIL_LENGTH, pages);
    pages[count++] = self->root;
    for (size_t i = 0; i < count; i++) {
        uint32_t depth = 0;
        uint32_t page = pages[i];
        for (; page && page != leaf && depth < MOST_DEPTH; depth++)
            page = child_for_row(self, page, self->at.rows.first);
        if (page == leaf && depth > self->at.depth) {
            self->root = pages[i];
            self->at.depth = depth;
        }
    }
}

/* A row's way down the table. */
typedef struct descent {
    int64_t row;
    uint32_t page; /* 0 once it has ended */
    unsigned char *cost;
} descent;

static bool is_in_pool(const index_walk *self, uint32_t page)
{
    btree_page unused;
    bufpool_frame *frame = reader_look_at(self->reader, page, &unused);
    if (frame)
        bufpool_frame_unpin(frame, false);
    return frame;
}

/* Starts reading the pages that these ways have reached, if the pool lacks them. Interior pages
 * must come into the pool, for the next level down. */
static void request_level(index_walk *self, descent *ways, size_t count, bool leaves)
{
    bufpool_page_id wanted[LARGEST_WINDOW];
    size_t wanted_count = 0;
    for (descent *way = ways; way < ways + count; way++) {
        if (way->page > reader_file_pages(self->reader))
            way->page = 0;
        size_t place = 0;
        while (place < wanted_count && wanted[place] != way->page)
            place++;
        if (!way->page || place < wanted_count || is_in_pool(self, way->page))
            continue;
        self->at.credit -= PRICE;
        ++*way->cost;
        wanted[wanted_count++] = way->page;
    }
    reader_announce(self->reader, wanted, wanted_count);
    if (!leaves)
        reader_request(self->reader, wanted, wanted_count);
}

/* Tops up the lead when half of it is used. All the rows go down the table together, so that the
 * interior pages of one level are read at once. */
static void read_on(index_walk *self, const btree_page *index)
{
    uint32_t affordable = self->at.credit > 0 ? (uint32_t)self->at.credit / PRICE : 0;
    uint32_t window = self->at.lead + affordable;
    window = window < LARGEST_WINDOW ? window : LARGEST_WINDOW;
    if (self->at.lead > window / 2 || entry_after(self, self->at.lead + 1) >= index->cells)
        return;
    size_t room = reader_room(self->reader);
    descent ways[LARGEST_WINDOW];
    size_t count = 0;
    while (self->at.lead < window && self->at.lead < room &&
           entry_after(self, self->at.lead + 1) < index->cells) {
        uint32_t entry = entry_after(self, ++self->at.lead);
        descent way = {.page = self->root, .cost = &self->cost[entry % LARGEST_WINDOW]};
        *way.cost = 0;
        if (btree_indexed_row(index, entry, &way.row))
            ways[count++] = way;
    }
    for (uint32_t level = 0; level < self->at.depth; level++) {
        for (size_t i = 0; i < count; i++)
            ways[i].page = child_for_row(self, ways[i].page, ways[i].row);
        request_level(self, ways, count, level + 1 == self->at.depth);
    }
}

/* How far along is the next entry that points into `rows`? 0 if none is near. */
static uint32_t distance_to(const index_walk *self, const btree_page *index, row_range rows)
{
    uint32_t reach = self->at.steps < STEPS_TO_START ? 1 : self->at.lead + 1 + MOST_TO_SKIP;
    for (uint32_t distance = 1; distance <= reach && self->at.direction; distance++) {
        if (points_into(index, entry_after(self, distance), rows))
            return distance;
        reach += points_into(index, entry_after(self, distance), self->at.rows);
    }
    return 0;
}

/* False if the table's leaf is not the walk's next. */
static bool step(index_walk *self, const btree_page *index, row_range rows, unsigned *cost)
{
    uint32_t distance = distance_to(self, index, rows);
    for (int direction = 1; !distance && self->at.steps == 1 && direction >= -1; direction -= 2) {
        self->at.direction = direction;
        distance = distance_to(self, index, rows);
    }
    if (!distance)
        return false;
    self->at.position = entry_after(self, distance);
    *cost = distance <= self->at.lead ? self->cost[self->at.position % LARGEST_WINDOW] : 0;
    self->at.lead -= distance < self->at.lead ? distance : self->at.lead;
    return true;
}

/* Looks for an entry that points into `rows`, and begins a walk there. One that has run off its
 * index leaf carries on. */
static bufpool_frame *begin(index_walk *self, row_range rows, btree_page *index)
{
    uint32_t pages[MOST_CANDIDATES];
    size_t count = list_candidates(self, BTREE_INDEX_LEAF, &self->index_leaves, 1, pages);
    for (size_t i = 0; i < count; i++) {
        bufpool_frame *frame = reader_look_at(self->reader, pages[i], index);
        bool carries_on = self->at.at_end && pages[i] != self->at.leaf;
        for (uint32_t tried = 0; frame && tried < index->cells; tried++) {
            uint32_t entry = self->at.direction < 0 ? index->cells - 1 - tried : tried;
            if (!points_into(index, entry, rows))
                continue;
            if (!carries_on)
                index_walk_end(self);
            self->at.leaf = pages[i];
            self->at.position = entry;
            self->at.lead = self->at.depth = 0;
            return frame;
        }
        if (frame)
            bufpool_frame_unpin(frame, false);
    }
    return NULL;
}

bool index_walk_observe(index_walk *self, uint32_t page, const unsigned char *data, bool missed)
{
    if (data[0] != BTREE_TABLE_LEAF || (!self->at.leaf && !missed))
        return false;
    btree_page table = btree_page_open(data, self->reader->page_size, page);
    row_range rows = btree_rows(&table);
    if (self->at.leaf && rows.first == self->at.rows.first && rows.last == self->at.rows.last)
        return false;

    unsigned cost = 0;
    btree_page index;
    bufpool_frame *frame = reader_look_at(self->reader, self->at.leaf, &index);
    if (frame && !step(self, &index, rows, &cost)) {
        bufpool_frame_unpin(frame, false);
        frame = NULL;
        if (self->at.steps >= STEPS_TO_START && !self->at.at_end &&
            ++self->at.strays <= MOST_STRAYS)
            return false;
    }
    if (!frame && missed)
        frame = begin(self, rows, &index);
    if (!frame)
        return false;

    self->at.rows = rows;
    self->at.strays = 0;
    self->at.steps += self->at.steps < STEPS_TO_START;
    self->at.credit += cost ? (int)cost * (PRICE + 1) : missed;
    self->at.credit = self->at.credit < MOST_CREDIT ? self->at.credit : MOST_CREDIT;
    if (self->at.steps == STEPS_TO_START) {
        self->at.at_end = entry_after(self, 1 + MOST_TO_SKIP) >= index.cells;
        if (!self->at.depth || (missed && !cost))
            find_root(self, page);
        if (self->at.depth)
            read_on(self, &index);
    }
    bufpool_frame_unpin(frame, false);
    return cost > 0;
}
