#include "vfs/prefetch/reader.h"
#include "vfs/lower/descriptor.h"

#include <stdlib.h>
#include <sys/uio.h>

#define MOST_VECTORS 64
#define COPY_BYTES_PER_NANOSECOND 1

/* Reads as many of the pages as one call can. Returns 0 on any trouble, short reads included: the
 * handle will meet it again, and report it properly, if it needs the page. */
static size_t read_run(const page_reader *self, bufpool_page_id first, void *const *pages,
                       size_t count)
{
    segmented_loan loan;
    if (!descriptor_borrow(self->lower, (first - 1) * self->page_size, &loan))
        return 0;
    struct iovec vectors[MOST_VECTORS];
    size_t run = 0;
    for (; run < count && run < MOST_VECTORS && run < loan.length / self->page_size; run++)
        vectors[run] = (struct iovec){pages[run], self->page_size};
    ssize_t got = preadv(loan.descriptor, vectors, (int)run, (off_t)loan.offset);
    descriptor_return(self->lower, &loan);
    return got == (ssize_t)(run * self->page_size) ? run : 0;
}

/* On a worker. */
static bufpool_status read_pages(bufpool_store *store, bufpool_page_id first, void *const *pages,
                                 size_t count, size_t page_size)
{
    page_reader *self = (page_reader *)store;
    uint64_t began = clock_nanoseconds();
    for (size_t at = 0, run; at < count; at += run) {
        run = read_run(self, first + at, pages + at, count - at);
        if (!run)
            return BUFPOOL_IO; /* a message would cost the worker an allocation */
    }
    bool slow = clock_nanoseconds() - began >
                SLOW_READ_NANOSECONDS + count * page_size / COPY_BYTES_PER_NANOSECOND;
    atomic_fetch_add_explicit(slow ? &self->slow_reads : &self->fast_reads, 1,
                              memory_order_relaxed);
    return BUFPOOL_OK;
}

/* A program can also stand between the parent and the file in ways that cannot be asked about, such
 * as with a pread of its own. So one page is read both ways first. */
static bool reads_as_parent(const page_reader *self)
{
    size_t size = self->page_size;
    char *theirs = malloc(2 * size);
    void *ours = theirs + size;
    bool same = theirs && lower_read(self->lower, theirs, (int)size, (int)size) == SQLITE_OK &&
                read_run(self, 2, &ours, 1) && memcmp(theirs, ours, size) == 0;
    free(theirs);
    return same;
}

static bool may_read(page_reader *self)
{
    if (!descriptor_is_usable(self->lower))
        return false;
    if (self->reads_as_parent == VERDICT_UNKNOWN)
        self->reads_as_parent =
            self->lower->segmented || reads_as_parent(self) ? VERDICT_YES : VERDICT_NO;
    return self->reads_as_parent == VERDICT_YES;
}

void reader_init(page_reader *self, const coherence *view, const lower_file *lower,
                 const meter *meter)
{
    static const bufpool_store_methods methods = {.read = read_pages};
    size_t page_size = coherence_page_size(view);
    *self = (page_reader){{&methods}, lower,
                          meter,      coherence_pages(view),
                          page_size,  .page_shift = (unsigned)__builtin_ctzl(page_size)};
    if (descriptor_is_usable(lower) &&
        bufpool_prefetcher_create(self->pages, &self->store, &self->prefetcher) != BUFPOOL_OK)
        self->prefetcher = NULL;
}

void reader_free(page_reader *self)
{
    bufpool_prefetcher_destroy(self->prefetcher);
}

uint32_t reader_file_pages(page_reader *self)
{
    sqlite3_int64 size;
    if (!self->file_pages && lower_size(self->lower, &size) == SQLITE_OK &&
        size >> self->page_shift < UINT32_MAX)
        self->file_pages = (uint32_t)(size >> self->page_shift);
    return self->file_pages;
}

size_t reader_request(page_reader *self, const bufpool_page_id *pages, size_t count)
{
    size_t started =
        count && may_read(self) ? bufpool_prefetcher_request(self->prefetcher, pages, count) : 0;
    self->in_flight |= started > 0;
    meter_count_reads(self->meter, started);
    return started;
}

void reader_announce(page_reader *self, const bufpool_page_id *pages, size_t count)
{
    for (size_t i = 0; i + 1 < count; i++)
        descriptor_start_io(self->lower, (pages[i] - 1) << self->page_shift, self->page_size,
                            false);
    if (count)
        reader_request(self, &pages[count - 1], 1);
}

bufpool_frame *reader_look_at(const page_reader *self, uint32_t page, btree_page *out)
{
    bufpool_frame *frame = page ? bufpool_page_find(self->pages, page) : NULL;
    if (frame)
        *out = btree_page_open(bufpool_frame_data(frame), self->page_size, page);
    return frame;
}

void reader_stop(page_reader *self)
{
    if (self->in_flight)
        bufpool_prefetcher_wait(self->prefetcher);
    self->in_flight = false;
    self->file_pages = 0;
}
