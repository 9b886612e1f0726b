/* A handle's view of its file's pages in the pool: whether it may use them, and what it knows for
 * as long as it may. Pages are numbered from 1, as in SQLite. */
#ifndef VFS_COHERENCE_VIEW_H
#define VFS_COHERENCE_VIEW_H

#include "bufpool/trace.h"
#include "vfs/base/format.h"
#include "vfs/base/recent.h"
#include "vfs/coherence/shared_file.h"
#include "vfs/estimate/default_pager.h"
#include "vfs/log/log_file.h"
#include "vfs/lower/locks.h"

/* Whether the handle may use the pool. */
typedef enum view_state {
    VIEW_BYPASS,
    VIEW_UNCHECKED, /* locked, but the stamp has not been compared yet */
    VIEW_STABLE,    /* yes: our lock keeps out every other writer */
    VIEW_WAL        /* yes, if the wal-index still matches the stamp that was seen */
} view_state;

typedef struct pool_view {
    view_state state;
    unsigned page_shift;
    size_t page_size;
    bufpool_file *pages;
    sqlite3_int64 known_size; /* -1, or the file's size for as long as the stamp holds */
    enum { FILLING_UNKNOWN, FILLING_ALLOWED, FILLING_REFUSED } filling; /* in this transaction */

    /* Fixed. */
    shared_file *shared;
    const lower_file *lower;
    const held_locks *locks;
    log_owner *logs;
    default_pager *default_pager;
    /* Reports that nothing read under the view may still be in flight once this returns. With
     * `pages_change`, `pages` is about to name another file of the pool. */
    void (*on_end)(struct pool_view *view, bool pages_change);
} pool_view;

/* With the file's lock. Enters VIEW_STABLE or VIEW_WAL; false if out of memory. */
bool view_begin(pool_view *view, view_state state, size_t page_size);

/* Leaves the pool alone until the next view_recheck. */
void view_bypass(pool_view *view);

/* Has the next access look at the file afresh, if a lock allows that. VIEW_WAL needs no such look.
 */
void view_recheck(pool_view *view);

/* A file that is too short has a header of zeros. */
int view_read_header(const pool_view *view, unsigned char header[DATABASE_HEADER_SIZE]);

/* False if the program has replaced the parent's reads since the file was opened: what they give
 * is not for other connections. */
bool view_may_fill(pool_view *view);

static inline void view_begin_transaction(pool_view *view)
{
    view->filling = FILLING_UNKNOWN;
}

static inline void view_remember_size(pool_view *view, sqlite3_int64 size)
{
    view->known_size = size;
}

static inline void view_forget_size(pool_view *view)
{
    view->known_size = -1;
}

static inline bool view_has_wal(const pool_view *view)
{
    return view->state == VIEW_WAL || view->logs->wal;
}

/* The page that holds the byte at `offset`, and where in it that is. */
static inline uint64_t view_page_at(const pool_view *view, sqlite3_int64 offset)
{
    return ((uint64_t)offset >> view->page_shift) + 1;
}

static inline size_t view_offset_in_page(const pool_view *view, sqlite3_int64 offset)
{
    return (size_t)offset & (view->page_size - 1);
}

static inline bool view_is_one_page(const pool_view *view, int length, sqlite3_int64 offset)
{
    return (size_t)length == view->page_size && !view_offset_in_page(view, offset);
}

/* Counts pages that the pool has read for this handle. */
static inline void view_count_reads(const pool_view *view, size_t pages)
{
    usage_count(&default_pager_counts(view->default_pager)->reads, pages);
}

/* Counts a request for a page, 0 if unknown, that the pool could not have had. */
static inline void view_count_read_past(const pool_view *view, uint32_t page, size_t page_size)
{
    default_pager_copy(view->default_pager, page, page_size);
    view_count_reads(view, 1);
}

/* Notes a request for the page, and says whether it is a new use. */
static inline bufpool_access view_note_request(const pool_view *view, recent_pages *recent,
                                               uint32_t page)
{
    bufpool_access access = recent_note(recent, page);
    if (atomic_load_explicit(&runtime.tracing, memory_order_relaxed))
        trace_record(view->shared->trace_identity, page, view->page_size, access == BUFPOOL_REPEAT);
    return access;
}

#endif
