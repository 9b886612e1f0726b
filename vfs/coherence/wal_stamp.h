/* The stamp of a database in WAL mode: rules C3 to C7. The file changes only by checkpoints, which
 * the wal-index announces. */
#ifndef VFS_COHERENCE_WAL_STAMP_H
#define VFS_COHERENCE_WAL_STAMP_H

#include "vfs/coherence/state.h"

/* In VIEW_WAL. Compares the stamp, dropping stale pages; false if the pool may not be used now. */
bool wal_stamp_compare(coherence *self);

/* Call after taking locks, and between disowning and releasing them. */
void wal_stamp_update_claims(coherence *self);

/* What the handle's locks now allow it to claim. */
wal_claims wal_stamp_claims_of_locks(const coherence *self);

#endif
