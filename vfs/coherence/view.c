#include "vfs/coherence/view.h"
#include "vfs/lower/unix_vfs.h"

bool view_begin(pool_view *view, view_state state, size_t page_size)
{
    bufpool_file *pages = shared_file_pages(view->shared, page_size);
    if (pages != view->pages)
        view->on_end(view, true);
    view->pages = pages;
    view->page_size = page_size;
    view->page_shift = (unsigned)__builtin_ctzl(page_size);
    if (pages)
        view->state = state;
    return pages;
}

void view_recheck(pool_view *view)
{
    if (view->state == VIEW_WAL)
        return;
    view->on_end(view, false);
    bool protected = view->locks->level > SQLITE_LOCK_NONE || view->shared->immutable;
    view->state = protected && !view->shared->bypass_reason && !view->lower->cut_off
                      ? VIEW_UNCHECKED
                      : VIEW_BYPASS;
}

/* All of the header is read, because a parent such as cksumvfs learns the format from that. */
int view_read_header(const pool_view *view, unsigned char header[DATABASE_HEADER_SIZE])
{
    int result = lower_read(view->lower, header, DATABASE_HEADER_SIZE, 0);
    if (result != SQLITE_OK)
        memset(header, 0, DATABASE_HEADER_SIZE);
    return result == SQLITE_IOERR_SHORT_READ ? SQLITE_OK : result;
}

void view_bypass(pool_view *view)
{
    view->state = VIEW_BYPASS;
}

bool view_may_fill(pool_view *view)
{
    if (view->filling == FILLING_UNKNOWN)
        view->filling = !view->lower->is_unix || view->lower->segmented ||
                                unix_replaced_read(view->lower->parent) == view->shared->parent ||
                                view->shared->parent == view->lower->parent
                            ? FILLING_ALLOWED
                            : FILLING_REFUSED;
    return view->filling == FILLING_ALLOWED;
}
