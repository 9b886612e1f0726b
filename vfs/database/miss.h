/* Getting a page that the pool lacks: into a frame, or past the pool. Both follow a look. */
#ifndef VFS_DATABASE_MISS_H
#define VFS_DATABASE_MISS_H

#include "vfs/database/handle.h"

/* Whether SQLite may have changed pages of its own. */
static inline bool database_may_be_writing(const database *db)
{
    return db->locks.level > SQLITE_LOCK_SHARED ||
           (db->locks.exclusive_wal & WAL_SLOT(WAL_LOCK_WRITE));
}

bool miss_gets_frame(database *db, uint32_t page, page_origin origin);

/* Pins the page. Sets `*frame` to NULL if the pool cannot hold it. */
int miss_into_frame(database *db, uint32_t page, bufpool_frame **frame);

/* As xRead of the page, or of a part of it. The pool still takes a copy if the page turns out to
 * deserve one. */
int miss_past_pool(database *db, uint32_t page, void *out, size_t length, sqlite3_int64 offset);

/* For a miss that the caller has read into SQLite's buffer. */
void miss_count(database *db, uint32_t page, bool gets_frame);

#endif
