/* Times what one handle asks of its files. A hit reads no clock, and of reads that are all fast
 * only a sample is timed. */
#ifndef VFS_ESTIMATE_STOPWATCH_H
#define VFS_ESTIMATE_STOPWATCH_H

#include "vfs/base/sqlite.h"
#include "vfs/estimate/default_pager.h"

typedef struct stopwatch {
    const default_pager *pager; /* which knows where the counts are */
    unsigned reads_to_skip, reads_to_time;
    bool was_refused; /* its latest request for a lock */
    bool asks_kernel; /* since libc's clock is faked */
} stopwatch;

void stopwatch_init(stopwatch *self, const default_pager *pager);

static inline live_usage *stopwatch_counts(const stopwatch *self)
{
    return default_pager_counts(self->pager);
}

typedef enum sync_purpose { SYNC_FOR_CHECKPOINT, SYNC_FOR_WAL_COMMIT, SYNC_OTHERWISE } sync_purpose;

/* The first returns `began` for the others. These three take NULL, for a file with no database. */
uint64_t stopwatch_start(const stopwatch *self);
void stopwatch_stop(const stopwatch *self, activity kind, uint64_t began);
void stopwatch_stop_sync(const stopwatch *self, sync_purpose purpose, uint64_t began);

/* The same for the read of a page. */
static inline uint64_t stopwatch_start_read(stopwatch *self)
{
    if (!self->reads_to_skip)
        return stopwatch_start(self);
    self->reads_to_skip--;
    return 0;
}

void stopwatch_add_read(stopwatch *self, activity kind, uint64_t began);

static inline void stopwatch_stop_read(stopwatch *self, activity kind, uint64_t began)
{
    if (began)
        stopwatch_add_read(self, kind, began);
}

/* SQLite's busy handler sleeps through the VFS, and names no file. So a thread's sleep between the
 * refusal of a handle's lock and that handle's next request is a wait for that lock. */
void stopwatch_note_sleep(uint64_t nanoseconds);
void stopwatch_add_wait(stopwatch *self, int result);

static inline void stopwatch_note_lock(stopwatch *self, int result)
{
    if (self->was_refused || result != SQLITE_OK)
        stopwatch_add_wait(self, result);
}

#endif
