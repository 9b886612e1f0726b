#include "vfs/warm.h"
#include "bufpool/base/sort.h"
#include "vfs/btree.h"
#include "vfs/hot_list.h"
#include "vfs/read_ahead.h"
#include "vfs/runtime.h"

#include <stdlib.h>

typedef struct page_list {
    bufpool_page_id *pages;
    size_t count, capacity;
} page_list;

typedef struct warming {
    database *db;
    uint32_t database_pages;
    size_t room; /* how many more pages may be listed; this also ends a walk of a cyclic tree */
    size_t loaded;
    size_t usable_size;
    unsigned char *copy;
    page_list children, overflow;
    int result;
} warming;

typedef void page_visitor(warming *self, uint32_t page);

static void add_page(warming *self, page_list *list, uint64_t page)
{
    if (page == 0 || page > self->database_pages || !self->room)
        return;
    if (list->count == list->capacity) {
        size_t capacity = list->capacity * 2 + 256;
        bufpool_page_id *pages = realloc(list->pages, capacity * sizeof *pages);
        if (!pages) {
            self->result = SQLITE_NOMEM;
            return;
        }
        list->pages = pages;
        list->capacity = capacity;
    }
    list->pages[list->count++] = page;
    self->room--;
}

/* The page's newest frame, if our locks keep the WAL from being restarted under us. */
static uint32_t frame_in_wal(database *db, uint32_t page)
{
    wal_header header;
    bool protected = db->shared_wal_locks >> WAL_LOCK_READ_1 || db->lock == SQLITE_LOCK_EXCLUSIVE;
    return db->view == VIEW_WAL && db->wal && protected && wal_index_header(&db->index, &header)
               ? wal_index_frame(&db->index, &header, page)
               : 0;
}

/* Brings the page into the pool, and its bytes into `copy`. */
static bool load_page(warming *self, uint32_t page)
{
    database *db = self->db;
    uint32_t wal_frame = frame_in_wal(db, page);
    if (wal_frame)
        return wal_pages_read(db, self->copy, (int)db->page_size,
                              wal_frame_offset(wal_frame, db->page_size) + WAL_FRAME_HEADER_SIZE,
                              &self->result) &&
               self->result == SQLITE_OK;

    bool usable;
    bufpool_frame *frame = NULL;
    self->result = coherence_ensure(db, &usable);
    if (usable)
        self->result = database_pin_page(db, page, BUFPOOL_REPEAT, &frame);
    if (!frame)
        return false;
    memcpy(self->copy, bufpool_frame_data(frame), db->page_size);
    bufpool_frame_unpin(frame, false);
    return true;
}

static int compare_pages(const void *left, const void *right)
{
    bufpool_page_id a = *(const bufpool_page_id *)left;
    bufpool_page_id b = *(const bufpool_page_id *)right;
    return (a > b) - (a < b);
}

/* Loads the list's pages in the file's order, and empties it. `visit` may add to it. */
static void load_list(warming *self, page_list *list, page_visitor *visit)
{
    page_list taken = *list;
    *list = (page_list){0};
    if (taken.count)
        sort_items(taken.pages, taken.count, sizeof *taken.pages, compare_pages);
    for (size_t i = 0, requested = 0; i < taken.count && self->result == SQLITE_OK; i++) {
        if (i == requested)
            requested += read_ahead_list(self->db, taken.pages + i, taken.count - i);
        self->db->watch_hits = false;
        if (!load_page(self, (uint32_t)taken.pages[i]))
            continue;
        self->loaded++;
        if (visit)
            visit(self, (uint32_t)taken.pages[i]);
    }
    free(taken.pages);
}

static bool begin(warming *self, database *db, uint32_t database_pages)
{
    bool usable;
    *self = (warming){.db = db, .database_pages = database_pages};
    self->result = coherence_ensure(db, &usable);
    if (!usable)
        return false;
    self->room = (size_t)(runtime.size / bufpool_frame_cost(db->page_size, 0));
    self->room = self->room < database_pages ? self->room : database_pages;
    self->copy = malloc(db->page_size);
    if (!self->copy)
        self->result = SQLITE_NOMEM;
    return self->copy;
}

static int end(warming *self, size_t *count)
{
    free(self->children.pages);
    free(self->overflow.pages);
    free(self->copy);
    *count = self->loaded;
    return self->result;
}

int warm_database(database *db, uint32_t database_pages, size_t *count)
{
    warming self;
    if (begin(&self, db, database_pages)) {
        for (uint64_t page = 1; page <= database_pages && self.room && self.result == SQLITE_OK;
             page++)
            add_page(&self, &self.children, page);
        load_list(&self, &self.children, NULL);
    }
    return end(&self, count);
}

static void visit_btree_page(warming *self, uint32_t number)
{
    btree_page page = btree_page_open(self->copy, self->db->page_size, number);
    for (uint32_t i = 0; i < btree_child_count(&page); i++)
        add_page(self, &self->children, btree_child(&page, i));
    for (uint32_t i = 0; i < page.cells; i++)
        add_page(self, &self->overflow, btree_first_overflow(&page, i, self->usable_size));
}

static void visit_overflow_page(warming *self, uint32_t number)
{
    (void)number;
    add_page(self, &self->overflow, read_u32(self->copy));
}

/* Level by level, so that a pool too small for the tree gets its upper pages. */
int warm_btree(database *db, uint32_t root, uint32_t database_pages, size_t *count)
{
    warming self;
    if (begin(&self, db, database_pages) && load_page(&self, 1)) {
        self.usable_size = db->page_size - self.copy[20];
        add_page(&self, &self.children, root);
        while (self.children.count && self.result == SQLITE_OK)
            load_list(&self, &self.children, visit_btree_page);
        while (self.overflow.count && self.result == SQLITE_OK)
            load_list(&self, &self.overflow, visit_overflow_page);
    }
    return end(&self, count);
}

int warm_saved_pages(database *db, size_t *count)
{
    warming self;
    sqlite3_int64 size = 0;
    if (begin(&self, db, UINT32_MAX - 2))
        self.result = db->lower->pMethods->xFileSize(db->lower, &size);
    if (self.copy && self.result == SQLITE_OK) {
        if (size >> db->page_shift < self.database_pages)
            self.database_pages = (uint32_t)(size >> db->page_shift);
        size_t saved;
        uint32_t *pages = hot_list_read(db->shared, db->page_size, self.room, &saved);
        for (size_t i = 0; i < saved; i++)
            add_page(&self, &self.children, pages[i]);
        free(pages);
        load_list(&self, &self.children, NULL);
    }
    return end(&self, count);
}

void warm_start(database *db)
{
    size_t count;
    /* A failure will come up again, and be reported, if a query needs that page. */
    if (atomic_exchange(&db->shared->warm_start_due, false))
        (void)warm_saved_pages(db, &count);
}

void warm_save_at_close(shared_file *shared)
{
    size_t count;
    if (runtime.warm_start && !shared->warm_start_due && !shared->inherited && shared->page_size &&
        hot_list_write(shared, &count) != BUFPOOL_OK)
        sqlite3_log(SQLITE_WARNING, "bufpool: %s", bufpool_error_message());
}
