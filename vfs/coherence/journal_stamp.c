#include "vfs/coherence/journal_stamp.h"

/* The header up to the journal mode. */
#define FORMAT_BYTES 20

_Static_assert(HEADER_STAMP_OFFSET + HEADER_STAMP_SIZE == DATABASE_HEADER_SIZE,
               "the stamp ends with the header");

/* With the file's lock. */
static void compare_header(journal_watch *self)
{
    pool_view *view = self->view;
    shared_file *shared = view->shared;
    const unsigned char *stamp = self->header + HEADER_STAMP_OFFSET;
    bool known =
        shared->kind == STAMP_JOURNAL && memcmp(shared->header, stamp, HEADER_STAMP_SIZE) == 0;
    if (!times_watch_compare(self->times, known)) {
        shared_file_forget(shared);
        shared->kind = STAMP_JOURNAL;
        memcpy(shared->header, stamp, HEADER_STAMP_SIZE);
    }
}

int journal_watch_check(journal_watch *self)
{
    pool_view *view = self->view;
    unsigned char header[DATABASE_HEADER_SIZE];
    int result = view_read_header(view, header);
    if (result != SQLITE_OK)
        return result;
    /* A file that was cut short keeps its header, and only its size lets SQLite report it. */
    view_forget_size(view);
    memcpy(self->header, header, sizeof header);

    shared_file *shared = view->shared;
    size_t page_size = header_page_size(header);
    /* A WAL whose index is in the heap: nobody else can open the file, and nothing stamps it. */
    bool private_wal = view->logs->wal && view->locks->level == SQLITE_LOCK_EXCLUSIVE;
    bool shared_wal =
        !private_wal && !shared->immutable && (view->logs->wal || header_is_wal(header));
    log_owner_set_page_size(view->logs, page_size);
    view_bypass(view);

    shared_file_lock(view->shared);
    if (page_size && !shared_wal && !shared->wal_users &&
        view_begin(view, VIEW_STABLE, page_size)) {
        if (private_wal)
            shared_file_forget(shared);
        else
            compare_header(self);
    }
    if (!shared->wal_users)
        shared->note = !page_size && header[0]         ? "its header is not SQLite's"
                       : shared_wal && view->logs->wal ? "its wal-index cannot be read"
                                                       : NULL;
    shared_file_unlock(view->shared);
    return SQLITE_OK;
}

void journal_watch_header_written(journal_watch *self, const unsigned char *page)
{
    pool_view *view = self->view;
    memcpy(self->header, page, DATABASE_HEADER_SIZE);
    shared_file_lock(view->shared);
    memcpy(view->shared->header, page + HEADER_STAMP_OFFSET, HEADER_STAMP_SIZE);
    shared_file_unlock(view->shared);
}

bool journal_watch_keeps_format(const journal_watch *self, const void *data, int length,
                                sqlite3_int64 offset)
{
    pool_view *view = self->view;
    return offset >= DATABASE_HEADER_SIZE || (offset == 0 && (size_t)length == view->page_size &&
                                              memcmp(data, self->header, FORMAT_BYTES) == 0);
}

/* A commit writes its pages in order, and the first has the next change counter. */
bool journal_watch_begins_commit(const journal_watch *self, const unsigned char *data,
                                 sqlite3_int64 offset)
{
    return offset == 0 && read_u32(data + HEADER_CHANGE_COUNTER) ==
                              read_u32(self->header + HEADER_CHANGE_COUNTER) + 1;
}

void journal_watch_begin_change(journal_watch *self)
{
    self->uncommitted |=
        !view_has_wal(self->view) && self->view->locks->level == SQLITE_LOCK_EXCLUSIVE;
}

void journal_watch_settle(journal_watch *self)
{
    self->uncommitted = false;
    times_watch_end_writes(self->times);
}
