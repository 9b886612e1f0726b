#include "vfs/prefetch/background_store.h"
#include "vfs/lower/descriptor.h"

#include <stdlib.h>
#include <sys/uio.h>

#define MOST_VECTORS 64
#define COPY_BYTES_PER_NANOSECOND 1

/* Reads as many of the pages as one call can. Returns 0 on any trouble, short reads included: the
 * handle will meet it again, and report it properly, if it needs the page. */
static size_t read_run(const pool_view *view, bufpool_page_id first, void *const *pages,
                       size_t count, size_t page_size)
{
    segmented_loan loan;
    if (!descriptor_borrow(view->lower, (first - 1) * page_size, &loan))
        return 0;
    struct iovec vectors[MOST_VECTORS];
    size_t run = 0;
    for (; run < count && run < MOST_VECTORS && run < loan.length / page_size; run++)
        vectors[run] = (struct iovec){pages[run], page_size};
    ssize_t got = preadv(loan.descriptor, vectors, (int)run, (off_t)loan.offset);
    descriptor_return(view->lower, &loan);
    return got == (ssize_t)(run * page_size) ? run : 0;
}

static bufpool_status read_pages(bufpool_store *base, bufpool_page_id first, void *const *pages,
                                 size_t count, size_t page_size)
{
    background_store *store = (background_store *)base;
    uint64_t began = clock_nanoseconds();
    for (size_t at = 0, run; at < count; at += run) {
        run = read_run(store->view, first + at, pages + at, count - at, page_size);
        if (!run)
            return BUFPOOL_IO; /* a message would cost the worker an allocation */
    }
    bool slow = clock_nanoseconds() - began >
                SLOW_READ_NANOSECONDS + count * page_size / COPY_BYTES_PER_NANOSECOND;
    atomic_fetch_add_explicit(slow ? &store->slow_reads : &store->fast_reads, 1,
                              memory_order_relaxed);
    return BUFPOOL_OK;
}

bool background_store_init(background_store *store, const pool_view *view)
{
    static const bufpool_store_methods methods = {.read = read_pages};
    *store = (background_store){.base = {&methods}, .view = view};
    return descriptor_is_usable(view->lower);
}

/* A program can also stand between the parent and the file in ways that cannot be asked about, such
 * as with a pread of its own. So one page is read both ways first. */
static bool reads_as_parent(const pool_view *view)
{
    size_t size = view->page_size;
    char *theirs = malloc(2 * size);
    void *ours = theirs + size;
    bool same = theirs && lower_read(view->lower, theirs, (int)size, (int)size) == SQLITE_OK &&
                read_run(view, 2, &ours, 1, size) && memcmp(theirs, ours, size) == 0;
    free(theirs);
    return same;
}

bool background_store_is_usable(background_store *store)
{
    if (!descriptor_is_usable(store->view->lower))
        return false;
    if (!store->compared)
        store->agrees = store->view->lower->segmented || reads_as_parent(store->view);
    store->compared = true;
    return store->agrees;
}
