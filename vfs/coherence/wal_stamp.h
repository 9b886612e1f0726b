/* The stamp of a database in WAL mode. The file changes only by checkpoints, which the wal-index
 * announces. */
#ifndef VFS_COHERENCE_WAL_STAMP_H
#define VFS_COHERENCE_WAL_STAMP_H

#include "vfs/coherence/times.h"
#include "vfs/coherence/wal_index.h"

#define USUAL_CHECKPOINT_FRAMES 1000

/* What a handle's locks prove to be its own doing, and so no reason to drop pages. */
typedef struct wal_claims {
    bool writes; /* commits and restarts */
    bool checkpoints;
} wal_claims;

typedef struct wal_watch {
    pool_view *view;
    times_watch *times;
    wal_claims claims;
    wal_index index;
    wal_stamp seen; /* generation 0 if there is none */
} wal_watch;

/* When the wal-index is mapped, and before it is unmapped or the file unlocked. */
void wal_watch_join(wal_watch *self, const volatile void *first_region);
void wal_watch_leave(wal_watch *self);

/* In VIEW_WAL. Compares the stamp, dropping stale pages; false if the pool may not be used now. */
bool wal_watch_check(wal_watch *self);

/* Call after taking locks, and between disowning and releasing them. */
void wal_watch_update_claims(wal_watch *self);

/* In VIEW_WAL. Whether the wal-index is as it was at the last check. */
static inline bool wal_watch_is_current(const wal_watch *self)
{
    return self->seen.generation &&
           wal_index_word(self->index.first_region, WAL_INDEX_BACKFILL) ==
               self->seen.header.backfill &&
           wal_index_checksum(&self->index) == self->seen.header.checksum;
}

/* False while another process seems to be waiting to checkpoint: a lease could keep it from ever
 * finishing, and the WAL from being restarted. */
static inline bool wal_watch_may_lease(const wal_watch *self)
{
    if (self->view->state != VIEW_WAL || (!self->seen.is_foreign && wal_watch_is_current(self)))
        return self->view->state == VIEW_WAL;
    uint32_t backfill = wal_index_word(self->index.first_region, WAL_INDEX_BACKFILL);
    uint32_t frames = wal_index_word(self->index.first_region, WAL_INDEX_LAST_FRAME);
    return backfill ? backfill == frames : frames < USUAL_CHECKPOINT_FRAMES;
}

static inline void wal_watch_reset(wal_watch *self)
{
    self->seen.generation = 0;
}

#endif
