/* Works out what other processes did to the WAL between two looks at the wal-index header. The
 * header counts changes, and the commits found in the WAL must explain every one. */
#ifndef VFS_COHERENCE_WAL_HISTORY_H
#define VFS_COHERENCE_WAL_HISTORY_H

#include "bufpool/bufpool.h"
#include "vfs/coherence/wal_index.h"

/* The pages of the frames after `start`, which a restart wipes from the wal-index. */
typedef struct wal_history {
    uint32_t start, count, capacity;
    uint32_t *pages;
} wal_history;

typedef struct wal_reader {
    wal_index *index;
    sqlite3_file *file;
    size_t page_size;
    bufpool_file *pages;
} wal_reader;

/* Adds the frames up to the header's last, as far as it can. With `anew` it forgets the others. */
void wal_history_record(wal_history *self, wal_index *index, const wal_header *header, bool anew);
void wal_history_free(wal_history *self);

/* Whether commits, and at most one restart, lead from `old` to `now`. Across a restart it drops the
 * pages that the old WAL had not checkpointed. */
bool wal_history_explains(const wal_history *self, const wal_reader *wal, const wal_header *old,
                          const wal_header *now);

#endif
