/* Read-ahead for one database handle. */
#ifndef VFS_PREFETCH_READ_AHEAD_H
#define VFS_PREFETCH_READ_AHEAD_H

#include "vfs/base/lent_pages.h"
#include "vfs/coherence/coherence.h"
#include "vfs/observe/meter.h"

typedef struct read_ahead {
    bool watch_hits; /* it is awake */
    const coherence *coherence;
    const lower_file *lower;
    const meter *meter;
    const lent_pages *lent;
    struct lookout *lookout; /* NULL until the first miss */
} read_ahead;

/* Around the read of a page that the pool lacks. The first returns a value for the second. */
uint64_t read_ahead_before_miss(read_ahead *owner);
void read_ahead_after_miss(read_ahead *owner, uint32_t page, const void *data, uint64_t began);

/* Needed only while `watch_hits` is set. */
void read_ahead_after_hit(read_ahead *owner, uint32_t page, const void *data);

/* For requests that are no query's, and so no scan. The next slow miss wakes it again. */
static inline void read_ahead_ignore_hits(read_ahead *owner)
{
    owner->watch_hits = false;
}

/* Starts reading the first pages of a list that will certainly be used, and returns how many of
 * them it has dealt with: at least one, even where there is no reading ahead. */
size_t read_ahead_list(read_ahead *owner, const bufpool_page_id *pages, size_t count);

/* Waits for the reads in flight. Call it before releasing the lock that they rely on. */
void read_ahead_stop(read_ahead *owner);

/* Frees what it has learnt. It may be used again. */
void read_ahead_close(read_ahead *owner);

#endif
