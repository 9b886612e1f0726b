/* Counts the commits in a stretch of the WAL, to tell whether they explain a change of the
 * wal-index header. */
#ifndef VFS_COHERENCE_WAL_COMMITS_H
#define VFS_COHERENCE_WAL_COMMITS_H

#include "vfs/coherence/wal_index.h"

/* Whether the frames after `start`, up to the header's last, hold `commits` commits. */
bool wal_commits_found(wal_index *index, sqlite3_file *wal, size_t page_size,
                       const wal_header *header, uint32_t start, uint32_t commits);

#endif
