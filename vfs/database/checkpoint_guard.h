/* SQLite before 3.51.3 lets a checkpoint read the wal-index header and only later take read lock 0.
 * If the WAL is restarted in between, it publishes the old WAL's backfill, and a later checkpoint
 * skips that many frames. So the salt is noted whenever a checkpoint may be about to read the
 * header: under its own lock, and again under the write lock, across which nobody can restart. */
#ifndef VFS_DATABASE_CHECKPOINT_GUARD_H
#define VFS_DATABASE_CHECKPOINT_GUARD_H

#include "vfs/coherence/wal_index.h"
#include "vfs/lower/locks.h"

typedef struct checkpoint_guard {
    const uint32_t *region; /* the wal-index's first, also where the pool is bypassed; or NULL */
    uint64_t salt;
} checkpoint_guard;

static inline void checkpoint_guard_watch(checkpoint_guard *guard, const volatile void *region)
{
    guard->region = (const uint32_t *)region;
}

static inline void checkpoint_guard_note_salt(checkpoint_guard *guard)
{
    if (guard->region)
        guard->salt = wal_index_pair(guard->region, WAL_INDEX_SALT);
}

/* Whether a handle that held the exclusive locks `held` must give back `taken` at once. */
static inline bool checkpoint_guard_is_overtaken(const checkpoint_guard *guard, unsigned held,
                                                 unsigned taken)
{
    return taken == WAL_SLOT(WAL_LOCK_READ_0) && held == WAL_SLOT(WAL_LOCK_CHECKPOINT) &&
           guard->region && wal_index_pair(guard->region, WAL_INDEX_SALT) != guard->salt;
}

#endif
