/* A new connection of stock SQLite sees the file however it was changed, even if no stamp shows the
 * change. So a handle's first look also compares the times of the file and of its WAL. A remote
 * file has none, and its stamp is all there is. */
#ifndef VFS_COHERENCE_TIMES_H
#define VFS_COHERENCE_TIMES_H

#include "vfs/coherence/view.h"

typedef struct times_watch {
    pool_view *view;
    bool has_checked;
    bool is_writing;
    uint64_t last_part; /* that was written, while `is_writing` */
} times_watch;

/* Has the next comparison be made as a new connection's is. */
static inline void times_watch_reset(times_watch *self)
{
    self->has_checked = false;
}

/* With the file's lock. `known` is the stamp's verdict; returns false if the pages must go. */
bool times_watch_compare(times_watch *self, bool known);

/* With the file's lock. Whether the pages that came from the WAL are still as it has them. */
bool times_watch_compare_wal(times_watch *self);

/* Around our own writes, so that the times that they leave are not taken for somebody else's. The
 * last is for the WAL, and needs the file's lock. */
void times_watch_begin_write(times_watch *self, sqlite3_int64 offset);
void times_watch_end_writes(times_watch *self);
void times_watch_wal_writes(times_watch *self, bool beginning);

/* Calls `open`. For root, the unix VFS then sets the WAL's owner, which changes its ctime. */
int times_watch_open_wal(times_watch *self, const char *path, int (*open)(void *), void *context);

#endif
