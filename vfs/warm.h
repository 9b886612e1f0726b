/* Filling the pool ahead of need. The handle must be in a read transaction. */
#ifndef VFS_WARM_H
#define VFS_WARM_H

#include "vfs/database.h"

/* Each stops at a poolful of pages, sets `*count` to the pages that it made or found resident, and
 * returns a SQLite result code. */
int warm_database(database *db, uint32_t database_pages, size_t *count);
int warm_btree(database *db, uint32_t root, uint32_t database_pages, size_t *count);

/* From the saved list. One that is missing, damaged or for another page size loads nothing. */
int warm_saved_pages(database *db, size_t *count);

/* For warm_start: loads the list at the file's first miss, and saves it at its last close. */
void warm_start(database *db);
void warm_save_at_close(shared_file *shared);

#endif
