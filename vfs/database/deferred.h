/* With a rollback journal, a commit's pages wait in the pool until
 * SQLITE_FCNTL_SYNC or until there are many, and are then written sorted and merged. They wait
 * pinned, so that only their own connection writes them and learns of a failure. Spills and
 * checkpoints are never deferred, so no page waits while the program runs. */
#ifndef VFS_DATABASE_DEFERRED_H
#define VFS_DATABASE_DEFERRED_H

#include "vfs/database/page_store.h"

#define MOST_DEFERRED_PAGES 128

typedef struct deferred_pages {
    page_store *store;
    bool committing; /* the commit has written the first page */
    bool past_sync;  /* SQLITE_FCNTL_SYNC has come, and no other is due before the commit */
    uint32_t last;   /* no deferred page is higher */
    size_t count;
    bufpool_frame *frames[MOST_DEFERRED_PAGES];
} deferred_pages;

/* Whether a write of a whole page may wait. `begins_commit` is true of a commit's first. */
bool deferred_accepts(deferred_pages *self, bool begins_commit);
int deferred_write_later(deferred_pages *self, uint32_t page, const void *data);

/* Writes after all that is deferred. */
int deferred_write_now(deferred_pages *self, const void *data, int length, sqlite3_int64 offset);

/* Writes the journal's and the database's deferred bytes. Pages that fail stay deferred. */
int deferred_flush(deferred_pages *self);

/* The same, but leaves the journal alone if no page is deferred. */
static inline int deferred_flush_pages(deferred_pages *self)
{
    return self->count ? deferred_flush(self) : SQLITE_OK;
}

/* For SQLITE_FCNTL_SYNC and SQLITE_FCNTL_COMMIT_PHASETWO. Both flush. */
int deferred_before_sync(deferred_pages *self);
int deferred_end_commit(deferred_pages *self);

/* Lets go of the pages in a range, which the caller has written, or replaces or discards. */
void deferred_release(deferred_pages *self, uint64_t first, uint64_t last);

/* Before the exclusive lock is given up: writes what it can, and drops the rest. */
void deferred_end(deferred_pages *self);

#endif
