/* The stamp of a database with a rollback journal: its header, which changes with every commit. */
#ifndef VFS_COHERENCE_JOURNAL_STAMP_H
#define VFS_COHERENCE_JOURNAL_STAMP_H

#include "vfs/coherence/times.h"

typedef struct journal_watch {
    pool_view *view;
    times_watch *times;
    unsigned char header[DATABASE_HEADER_SIZE]; /* in VIEW_STABLE */
    bool uncommitted; /* the pool or its stamp shows writes that may yet be rolled back */
} journal_watch;

/* Compares the stamp, and turns VIEW_UNCHECKED into VIEW_STABLE or VIEW_BYPASS. */
int journal_watch_check(journal_watch *self);

/* Whether the write leaves the page size and the journal mode, on which the view rests, alone. */
bool journal_watch_keeps_format(const journal_watch *self, const void *data, int length,
                                sqlite3_int64 offset);

/* Whether a write of a whole page is the first of a commit. */
bool journal_watch_begins_commit(const journal_watch *self, const unsigned char *data,
                                 sqlite3_int64 offset);

/* Our own changes. They are settled once they are committed, or their pages dropped. */
void journal_watch_begin_change(journal_watch *self);
void journal_watch_header_written(journal_watch *self, const unsigned char *page);
void journal_watch_settle(journal_watch *self);

#endif
