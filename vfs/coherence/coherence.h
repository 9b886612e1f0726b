/* Keeps the pool's pages equal to the file's while other processes write it. Each shared file has
 * a stamp; a handle compares it with the file's own before it uses the pool, and drops the pages
 * that may differ. docs/architecture.md gives the argument.
 *
 * A handle that bypasses the pool needs to tell it nothing: to the others it is one more foreign
 * writer, which their stamps detect. */
#ifndef VFS_COHERENCE_COHERENCE_H
#define VFS_COHERENCE_COHERENCE_H

#include "vfs/coherence/journal_stamp.h"
#include "vfs/coherence/wal_stamp.h"

/* What a hit reads is together, at the end of `wal` and the start of `view`. */
typedef struct coherence {
    times_watch times;
    journal_watch journal;
    wal_watch wal;
    pool_view view;
} coherence;

/* `view` has its fixed fields set. */
void coherence_init(coherence *self, const pool_view *view);

/* Compares the stamp, dropping stale pages, and sets `*usable` if the pool may be used now. */
int coherence_check(coherence *self, bool *usable);

/* The same answer without work, in the usual case. */
static inline bool coherence_is_current(const coherence *self)
{
    return self->view.state == VIEW_STABLE ||
           (self->view.state == VIEW_WAL && wal_watch_is_current(&self->wal));
}

static inline int coherence_ensure(coherence *self, bool *usable)
{
    *usable = coherence_is_current(self);
    return *usable ? SQLITE_OK : coherence_check(self, usable);
}

/* Has the next transaction compare the file's times, as a new connection's first does. If the file
 * may be remote, its pages go instead. */
void coherence_look_as_new(coherence *self);

/* As xAccess, for whether the WAL exists. SQLite asks in each transaction, which costs a remote
 * file a round trip. But it changes the header before it makes a WAL, so a no lasts as the stamp
 * does. */
int coherence_has_wal(coherence *self, int *answer);

/* Drops all of the file's pages, and has the next access look at it afresh. */
void coherence_start_over(coherence *self);

/* Before the handle writes or truncates at `offset`, and before it gives up the right to. */
void coherence_begin_change(coherence *self, sqlite3_int64 offset);
void coherence_end_changes(coherence *self);

#endif
