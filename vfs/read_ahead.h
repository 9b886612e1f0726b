/* Read-ahead for one database handle. */
#ifndef VFS_READ_AHEAD_H
#define VFS_READ_AHEAD_H

#include "vfs/database.h"

/* Around the read of a page that the pool lacks. The first returns a value for the second. */
uint64_t read_ahead_before_miss(database *db);
void read_ahead_after_miss(database *db, uint32_t page, const void *data, uint64_t began);

/* Needed only while the handle's watch_hits is set. */
void read_ahead_after_hit(database *db, uint32_t page, const void *data);

/* Starts reading the first pages of a list that will certainly be used, and returns how many of
 * them it has dealt with: at least one, even where there is no reading ahead. */
size_t read_ahead_list(database *db, const bufpool_page_id *pages, size_t count);

/* Waits for the reads in flight. Call it before releasing the lock that they rely on. */
void read_ahead_stop(database *db);
void read_ahead_close(database *db);

#endif
