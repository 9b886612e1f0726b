/* Rules C10 and C11. A new connection of stock SQLite sees the file however it was changed, even if
 * no stamp shows the change. So a handle's first look also compares the times of the file and of
 * its WAL. A remote file has none, and its stamp is all there is. */
#ifndef VFS_COHERENCE_TIMES_H
#define VFS_COHERENCE_TIMES_H

#include "vfs/coherence/state.h"

/* With the file's lock. `stamp_holds` is the stamp's verdict; returns false if the pages must go.
 */
bool times_compare(coherence *self, bool stamp_holds);

/* With the file's lock, and before times_compare. Whether the pages that came from the WAL are
 * still as it has them. */
bool times_compare_wal(coherence *self);

/* Around our own writes, so that the times that they leave are not taken for somebody else's. The
 * last is for the WAL, and needs the file's lock. */
void times_before_own_write(coherence *self, sqlite3_int64 offset);
void times_after_own_writes(coherence *self);
void times_around_own_wal_writes(coherence *self, bool is_before);

#endif
