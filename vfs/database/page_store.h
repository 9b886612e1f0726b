/* The pool's reads and writes for a handle. They go through the parent's own handle, which need not
 * be thread-safe, and they return SQLite's result codes. */
#ifndef VFS_DATABASE_PAGE_STORE_H
#define VFS_DATABASE_PAGE_STORE_H

#include "vfs/coherence/view.h"

typedef struct page_store {
    bufpool_store base;
    const pool_view *view;
    int result; /* of the parent, in the present call */
} page_store;

void page_store_init(page_store *store, const pool_view *view);

/* Pins the page, reading it if need be. Sets `*frame` to NULL if the pool cannot serve it. */
int page_store_load(page_store *store, uint32_t page, bufpool_frame **frame);
int page_store_write(page_store *store, bufpool_frame **frames, size_t count);

#endif
