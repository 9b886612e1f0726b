#include "vfs/prefetch/warm.h"
#include "bufpool/base/sort.h"
#include "vfs/prefetch/btree.h"
#include "vfs/prefetch/hot_list.h"

#include <stdlib.h>

typedef struct page_list {
    bufpool_page_id *pages;
    size_t count, capacity;
} page_list;

typedef struct warming {
    warm_source source;
    size_t page_size;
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

static bool load_page(warming *self, uint32_t page)
{
    return self->source.load(self->source.handle, page, self->copy, &self->result);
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
            requested += read_ahead_list(self->source.read_ahead, taken.pages + i, taken.count - i);
        read_ahead_ignore_hits(self->source.read_ahead);
        if (!load_page(self, (uint32_t)taken.pages[i]))
            continue;
        self->loaded++;
        if (visit)
            visit(self, (uint32_t)taken.pages[i]);
    }
    free(taken.pages);
}

static bool begin(warming *self, warm_source source, uint32_t database_pages)
{
    *self = (warming){.source = source, .database_pages = database_pages};
    self->page_size = coherence_look(source.coherence, &self->result);
    if (!self->page_size)
        return false;
    self->room = (size_t)(runtime.size / bufpool_frame_cost(self->page_size, 0));
    self->room = self->room < database_pages ? self->room : database_pages;
    self->copy = malloc(self->page_size);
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

int warm_database(warm_source source, uint32_t database_pages, size_t *count)
{
    warming self;
    if (begin(&self, source, database_pages)) {
        for (uint64_t page = 1; page <= database_pages && self.room && self.result == SQLITE_OK;
             page++)
            add_page(&self, &self.children, page);
        load_list(&self, &self.children, NULL);
    }
    return end(&self, count);
}

static void visit_btree_page(warming *self, uint32_t number)
{
    btree_page page = btree_page_open(self->copy, self->page_size, number);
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
int warm_btree(warm_source source, uint32_t root, uint32_t database_pages, size_t *count)
{
    warming self;
    if (begin(&self, source, database_pages) && load_page(&self, 1)) {
        self.usable_size = self.page_size - self.copy[HEADER_RESERVED_BYTES];
        add_page(&self, &self.children, root);
        while (self.children.count && self.result == SQLITE_OK)
            load_list(&self, &self.children, visit_btree_page);
        while (self.overflow.count && self.result == SQLITE_OK)
            load_list(&self, &self.overflow, visit_overflow_page);
    }
    return end(&self, count);
}

int warm_saved_pages(warm_source source, size_t *count)
{
    warming self;
    sqlite3_int64 size = 0;
    if (begin(&self, source, UINT32_MAX - 2))
        self.result = coherence_file_size(source.coherence, &size);
    if (self.copy && self.result == SQLITE_OK) {
        if ((uint64_t)size / self.page_size < self.database_pages)
            self.database_pages = (uint32_t)((uint64_t)size / self.page_size);
        size_t saved;
        uint32_t *pages = hot_list_read(source.shared, self.page_size, self.room, &saved);
        for (size_t i = 0; i < saved; i++)
            add_page(&self, &self.children, pages[i]);
        free(pages);
        load_list(&self, &self.children, NULL);
    }
    return end(&self, count);
}

void warm_start(warm_source source)
{
    size_t count;
    /* A failure will come up again, and be reported, if a query needs that page. */
    if (atomic_exchange(&source.shared->warm_start_due, false))
        (void)warm_saved_pages(source, &count);
}

void warm_save_at_close(shared_file *shared)
{
    size_t count;
    if (runtime.warm_start && !shared->warm_start_due && !shared->inherited &&
        hot_list_write(shared, &count) != BUFPOOL_OK)
        sqlite3_log(SQLITE_WARNING, "bufpool: %s", bufpool_error_message());
}
