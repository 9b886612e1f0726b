#include "vfs/prefetch/reader.h"
#include "vfs/lower/descriptor.h"

void reader_init(page_reader *self, const pool_view *view)
{
    *self = (page_reader){.view = view};
    if (background_store_init(&self->store, view) &&
        bufpool_prefetcher_create(view->pages, &self->store.base, &self->prefetcher) != BUFPOOL_OK)
        self->prefetcher = NULL;
}

void reader_free(page_reader *self)
{
    bufpool_prefetcher_destroy(self->prefetcher);
}

uint32_t reader_file_pages(page_reader *self)
{
    sqlite3_int64 size;
    if (!self->file_pages && lower_size(self->view->lower, &size) == SQLITE_OK &&
        size >> self->view->page_shift < UINT32_MAX)
        self->file_pages = (uint32_t)(size >> self->view->page_shift);
    return self->file_pages;
}

size_t reader_request(page_reader *self, const bufpool_page_id *pages, size_t count)
{
    size_t started = count && background_store_is_usable(&self->store)
                         ? bufpool_prefetcher_request(self->prefetcher, pages, count)
                         : 0;
    self->in_flight |= started > 0;
    view_count_reads(self->view, started);
    return started;
}

void reader_announce(page_reader *self, const bufpool_page_id *pages, size_t count)
{
    for (size_t i = 0; i + 1 < count; i++)
        descriptor_start_io(self->view->lower, (pages[i] - 1) << self->view->page_shift,
                            self->view->page_size, false);
    if (count)
        reader_request(self, &pages[count - 1], 1);
}

bufpool_frame *reader_look_at(const page_reader *self, uint32_t page, btree_page *out)
{
    bufpool_frame *frame = page ? bufpool_page_find(self->view->pages, page) : NULL;
    if (frame)
        *out = btree_page_open(bufpool_frame_data(frame), self->view->page_size, page);
    return frame;
}

void reader_stop(page_reader *self)
{
    if (self->in_flight)
        bufpool_prefetcher_wait(self->prefetcher);
    self->in_flight = false;
    self->file_pages = 0;
}
