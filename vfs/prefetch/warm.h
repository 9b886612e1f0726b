/* Filling the pool ahead of need. The handle must be in a read transaction. */
#ifndef VFS_PREFETCH_WARM_H
#define VFS_PREFETCH_WARM_H

#include "vfs/coherence/coherence.h"
#include "vfs/prefetch/read_ahead.h"

/* A handle, as warming needs it. */
typedef struct warm_source {
    coherence *coherence;
    shared_file *shared;
    read_ahead *read_ahead;
    void *handle;
    /* Brings the page's newest version into the pool, and its bytes into `copy`. False if it could
     * not, and then `*result` says whether that is an error. */
    bool (*load)(void *handle, uint32_t page, void *copy, int *result);
} warm_source;

/* Each stops at a poolful of pages, sets `*count` to the pages that it made or found resident, and
 * returns a SQLite result code. */
int warm_database(warm_source source, uint32_t database_pages, size_t *count);
int warm_btree(warm_source source, uint32_t root, uint32_t database_pages, size_t *count);

/* From the saved list. One that is missing, damaged or for another page size loads nothing. */
int warm_saved_pages(warm_source source, size_t *count);

/* For warm_start: loads the list at the file's first miss, and saves it at its last close. */
void warm_start(warm_source source);
void warm_save_at_close(shared_file *shared);

#endif
