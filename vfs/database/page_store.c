#include "vfs/database/page_store.h"
#include "vfs/base/scratch.h"

static bufpool_status finish(page_store *store, int result, const char *action,
                             bufpool_page_id page)
{
    store->result = result;
    if (result == SQLITE_OK)
        return BUFPOOL_OK;
    if (result == SQLITE_IOERR_SHORT_READ)
        return BUFPOOL_PAST_END;
    sqlite3_log(result, "bufpool: cannot %s page %llu of %s", action, (unsigned long long)page,
                store->view->shared->path);
    return result == SQLITE_FULL ? BUFPOOL_DISK_FULL : BUFPOOL_IO;
}

static sqlite3_int64 offset_of(bufpool_page_id page, size_t page_size)
{
    return ((sqlite3_int64)page - 1) * (sqlite3_int64)page_size;
}

/* A partial page is not kept: SQLite must get its short read. */
static bufpool_status read_pages(bufpool_store *base, bufpool_page_id first, void *const *pages,
                                 size_t count, size_t page_size)
{
    page_store *store = (page_store *)base;
    int result = SQLITE_OK;
    for (size_t i = 0; i < count && result == SQLITE_OK; i++)
        result = lower_read(store->view->lower, pages[i], (int)page_size,
                            offset_of(first + i, page_size));
    if (result == SQLITE_OK)
        view_count_reads(store->view, count);
    return finish(store, result, "read", first);
}

static bufpool_status write_pages(bufpool_store *base, bufpool_page_id first, void *const *pages,
                                  size_t count, size_t page_size)
{
    page_store *store = (page_store *)base;
    /* The flush has failed already, and stock SQLite would not go on either. */
    if (store->result != SQLITE_OK)
        return BUFPOOL_IO;
    unsigned char *gathered = count > 1 ? scratch_take() : NULL;
    size_t most = gathered ? LONGEST_WRITE / page_size : 1;

    int result = SQLITE_OK;
    for (size_t at = 0, run; at < count && result == SQLITE_OK; at += run) {
        run = count - at < most ? count - at : most;
        for (size_t i = 0; run > 1 && i < run; i++)
            memcpy(gathered + i * page_size, pages[at + i], page_size);
        result = lower_write(store->view->lower, run > 1 ? gathered : pages[at],
                             (int)(run * page_size), offset_of(first + at, page_size));
    }
    scratch_give(gathered);
    return finish(store, result, "write", first);
}

void page_store_init(page_store *store, const pool_view *view)
{
    static const bufpool_store_methods methods = {
        .read = read_pages, .write = write_pages, .caller_only = true};
    *store = (page_store){.base = {&methods}, .view = view};
}

int page_store_load(page_store *store, uint32_t page, bufpool_frame **frame)
{
    store->result = SQLITE_OK;
    bufpool_status status = bufpool_page_load(store->view->pages, &store->base, page, frame);
    if (status != BUFPOOL_OK)
        *frame = NULL;
    return status == BUFPOOL_OK || status == BUFPOOL_PAST_END ? SQLITE_OK : store->result;
}

int page_store_write(page_store *store, bufpool_frame **frames, size_t count)
{
    store->result = SQLITE_OK;
    if (bufpool_frames_write(frames, count, &store->base) == BUFPOOL_OK)
        return SQLITE_OK;
    return store->result != SQLITE_OK ? store->result : SQLITE_IOERR_WRITE;
}
