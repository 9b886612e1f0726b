/* Counts one connection's requests for the pages of one file, and estimates which of them SQLite's
 * default pager would have read: an LRU cache of the connection's cache_size.
 *
 * The VFS reports the pages that it lends or copies. Our page cache, if SQLite runs on it, *joins*
 * and reports the rest: its hits, its size, and when SQLite empties it after another's commit.
 * Without it the hits of SQLite's own cache pass unseen, but its misses tell enough. It reads
 * page 1 only after it was emptied, and reads another page twice only if it had no room for it.
 *
 * Page 1 is pinned throughout every transaction, so it is kept out of the LRU.
 *
 * The model also tells how much memory that cache would take, and asks the pool for as much. */
#ifndef VFS_ESTIMATE_DEFAULT_PAGER_H
#define VFS_ESTIMATE_DEFAULT_PAGER_H

#include "vfs/base/pool_size.h"
#include "vfs/estimate/sampled_lru.h"
#include "vfs/estimate/usage.h"

#include <stddef.h>

typedef struct default_pager default_pager;

/* A page cache's end of the link. One that has joined no pager, as a temporary table's has not,
 * asks for memory by itself. */
typedef struct pager_link {
    default_pager *pager; /* NULL unless it has joined one */
    int cache_size;
    size_t page_size, extra_size;
    uint32_t added; /* about how many pages it has taken since it was emptied */
    pool_request memory;
} pager_link;

struct default_pager {
    live_usage *_Atomic counts; /* its owner may move them */
    pager_link *link;
    uint32_t added_page, added_misses; /* the cache has made room for it, and may now read it */
    int cache_size;                    /* as the pragma has it */
    uint64_t requests_at_write, requests_at_begin; /* the count, at the latest of each */
    size_t page_size;
    bool has_first_page, was_offered, uses_own_cache;
    unsigned copies;
    pool_request memory;
    uint64_t mapping_bytes, misses; /* of a mapping that the pool stands in for, and since then */
    sampled_lru lru;
};

/* ---- For the VFS ---- */

/* Start from all zeros. */
void default_pager_init(default_pager *self, live_usage *counts);
void default_pager_close(default_pager *self);

/* From now on the page cache reports nothing. For a file whose reads go past the pool uncounted,
 * where the cache's hits alone would pass for a perfect hit rate. */
void default_pager_leave_cache(default_pager *self);

/* For SQLITE_FCNTL_PDB, with which SQLite ends the call that opened the file and made its cache. */
void default_pager_opened(default_pager *self);

void default_pager_note_cache_size(default_pager *self, int cache_size);

/* Stock SQLite would map this much of the file, and keep each page of it that is read. */
void default_pager_note_mapping(default_pager *self, uint64_t bytes);

/* SQLite has been told to free the cache's memory. */
void default_pager_shrink(default_pager *self);

static inline live_usage *default_pager_counts(const default_pager *self)
{
    return atomic_load_explicit(&self->counts, memory_order_relaxed);
}

/* False once SQLite's own cache holds so much that it had better hold the rest too. */
static inline bool default_pager_wants_loans(const default_pager *self)
{
    return !self->uses_own_cache;
}

void default_pager_use(default_pager *self, uint32_t page);

/* A request that needs no copy. */
static inline void default_pager_request(default_pager *self, uint32_t page)
{
    usage_count(&default_pager_counts(self)->requests, 1);
    if (sampled_lru_follows(&self->lru, page))
        default_pager_use(self, page);
}

/* A request by xRead, of page 0 if its number is unknown; a write of a page from SQLite's
 * cache; and a checkpoint's write. */
void default_pager_copy(default_pager *self, uint32_t page, size_t page_size);
void default_pager_write(default_pager *self, uint32_t page, size_t page_size);
void default_pager_checkpoint(default_pager *self, uint32_t page, size_t page_size);

/* ---- For the page cache ---- */

void pager_link_created(pager_link *link, size_t page_size, size_t extra_size);
void pager_link_destroyed(pager_link *link);
void pager_link_resized(pager_link *link, int pages);
void pager_link_emptied(pager_link *link);
void pager_link_shrunk(pager_link *link);
void pager_link_added(pager_link *link, uint32_t page, uint32_t highest_page);

static inline void pager_link_hit(pager_link *link, uint32_t page)
{
    if (link->pager && page == 1) {
        live_usage *counts = default_pager_counts(link->pager);
        link->pager->requests_at_begin =
            atomic_load_explicit(&counts->requests, memory_order_relaxed);
        usage_count(&counts->requests, 1);
    } else if (link->pager) {
        default_pager_request(link->pager, page);
    }
}

#endif
