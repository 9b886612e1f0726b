/* Each cache is a cache file of the pool. SQLite uses a cache from one thread at a time, and keeps
 * its own reference counts: however often it fetches a page, it unpins it once. So a page that
 * SQLite has pinned has exactly one pin in the pool, and is on the cache's list (rule P1). */
#include "vfs/pcache.h"
#include "bufpool/base/checks.h"
#include "bufpool/cache.h"
#include "bufpool/trace.h"
#include "vfs/base/pcache_link.h"
#include "vfs/base/recent.h"
#include "vfs/base/runtime.h"
#include "vfs/estimate/default_pager.h"
#include "vfs/heap_charge.h"
#include "vfs/process/lifetime.h"
#include "vfs/process/settings.h"

#include <stdlib.h>
#include <unistd.h>

#define PINNED_INDEX_SIZE 256
#define SEEN_KEYS 4096
#define LEAST_TRIMMED 64
#define MOST_PASSES 3
#define BEYOND_ALL_KEYS (UINT64_C(1) << 32)

/* The frame's extra bytes begin with this, and go on with SQLite's own. */
typedef struct private_page {
    sqlite3_pcache_page base;
    bufpool_frame *frame;
    struct private_page *next, **link; /* among the pinned pages; `link` is NULL if unpinned */
    unsigned key;
} private_page;

typedef struct page_cache {
    bufpool_file *file;
    size_t page_size, extra_size;
    bool purgeable;
    bool copies; /* of a database in the pool */
    /* A temporary table that fits in memory never unpins a page. It stays out of the statistics,
     * since its pages are never read from anywhere. */
    bool counted;
    uint64_t trace_identity;
    pager_link estimate;

    unsigned highest_key; /* no page's is higher (rule P5) */
    size_t pinned_count, size;
    uint64_t additions;
    bool has_jumped; /* over keys, so it is not a file that is being written or read in order */
    bool asked_to_spill;
    heap_charge charge;
    uint64_t seen[SEEN_KEYS / 64]; /* a bit for each key that it has held, shared by many */
    private_page *pinned;
    recent_pages recent;
    private_page *pinned_index[PINNED_INDEX_SIZE]; /* a short cut to pinned pages (rule P2) */
} page_cache;

static atomic_size_t open_caches;

static int cache_init(void *argument)
{
    (void)argument;
    pcache_set_active(lifetime_start() == BUFPOOL_OK);
    return pcache_is_active() ? SQLITE_OK : SQLITE_NOMEM;
}

static void cache_shutdown(void *argument)
{
    (void)argument;
    pcache_set_active(false);
    lifetime_stop(open_caches > 0);
    settings_forget_vfs();
}

static sqlite3_pcache *cache_create(int page_size, int extra_size, int purgeable)
{
    page_cache *cache = calloc(1, sizeof *cache);
    bufpool_file_options options = {.page_size = (size_t)page_size,
                                    .extra_size = sizeof(private_page) + (size_t)extra_size,
                                    .unevictable = !purgeable};
    if (!cache || bufpool_file_open(runtime.pool, &options, &cache->file) != BUFPOOL_OK) {
        free(cache);
        return NULL;
    }
    cache->page_size = (size_t)page_size;
    cache->extra_size = (size_t)extra_size;
    cache->purgeable = purgeable;
    heap_charge_init(&cache->charge, options.page_size, options.page_size + options.extra_size);
    if (purgeable)
        pager_link_created(&cache->estimate, options.page_size, options.extra_size);
    open_caches++;
    return (sqlite3_pcache *)cache;
}

/* The pool decides how many clean pages stay. The size sets when dirty ones spill. */
static void cache_set_size(sqlite3_pcache *handle, int pages)
{
    page_cache *cache = (page_cache *)handle;
    cache->size = (unsigned)pages;
    if (cache->purgeable)
        pager_link_resized(&cache->estimate, pages);
}

/* Before it spills, SQLite compares this with cache_spill. How many clean pages the pool happens to
 * have room for must not decide that (rule P3). */
static int cache_count(sqlite3_pcache *handle)
{
    const page_cache *cache = (page_cache *)handle;
    return (int)(cache->asked_to_spill ? cache->pinned_count : bufpool_file_resident(cache->file));
}

static void mark_pinned(page_cache *cache, private_page *page)
{
    ASSERT(P1, !page->link);
    page->next = cache->pinned;
    page->link = &cache->pinned;
    if (page->next)
        page->next->link = &page->next;
    cache->pinned = page;
    cache->pinned_count++;
    /* Page 1 is pinned for exactly as long as a transaction lasts. */
    if (page->key == 1)
        recent_clear(&cache->recent);
}

static void drop_from_index(page_cache *cache, const private_page *page)
{
    private_page **entry = &cache->pinned_index[page->key % PINNED_INDEX_SIZE];
    if (*entry == page)
        *entry = NULL;
}

static void unpin(page_cache *cache, private_page *page)
{
    ASSERT(P1, page->link && cache->pinned_count > 0);
    drop_from_index(cache, page);
    *page->link = page->next;
    if (page->next)
        page->next->link = page->link;
    page->link = NULL;
    cache->pinned_count--;
    heap_charge_lower(&cache->charge, cache->pinned_count);
    bufpool_frame_unpin(page->frame, false);
}

static void unpin_from(page_cache *cache, unsigned first)
{
    for (private_page *page = cache->pinned, *next; page; page = next) {
        next = page->next;
        if (page->key >= first)
            unpin(cache, page);
    }
}

/* Returns the page pinned, or NULL. */
static private_page *find(page_cache *cache, unsigned key)
{
    bufpool_frame *frame = bufpool_page_find(cache->file, key);
    if (!frame)
        return NULL;
    private_page *page = bufpool_frame_extra(frame);
    page->frame = frame; /* an unpinned page may have moved to another */
    if (page->link)
        bufpool_frame_unpin(frame, false);
    else
        mark_pinned(cache, page);
    return page;
}

static void record(page_cache *cache, unsigned key, bufpool_access access)
{
    if (!cache->trace_identity)
        cache->trace_identity = bufpool_file_number(cache->file) ^ (uint64_t)getpid() << 40;
    trace_record(cache->trace_identity, key, cache->page_size, access == BUFPOOL_REPEAT);
}

/* Whether a page may join the `pinned` ones. With `create` 1, refusing asks SQLite to spill a dirty
 * page, which takes the exclusive lock, and to come back with 2. So the pool has no say in it
 * (rule P3). SQLite's own cache refuses a page that it lacks once nine tenths are pinned, and it
 * lacks every other page once all are. */
static bool may_pin(page_cache *cache, size_t pinned, unsigned key, int create)
{
    bool can_spill = create == 1 && cache->purgeable;
    bool is_new = key > cache->highest_key || !(cache->seen[key % SEEN_KEYS / 64] >> key % 64 & 1);
    bool allowed = !(can_spill && pinned >= (is_new ? cache->size * 9 / 10 : cache->size)) &&
                   heap_charge_raise(&cache->charge, pinned, can_spill);
    cache->asked_to_spill = can_spill && !allowed;
    return allowed;
}

/* Rule S6. Copies, and the pages of a file that is only passed through, as VACUUM's temporary one
 * is, gain nothing from more room than SQLite's own cache would have. */
static void keep_to_size(page_cache *cache, unsigned key)
{
    cache->has_jumped |= key > cache->highest_key + 2;
    bool is_passed_through = !cache->has_jumped &&
                             ++cache->additions <= (uint64_t)MOST_PASSES * (cache->highest_key + 1);
    cache_set_passing(cache->file, runtime.system_cache && is_passed_through);
    if (!cache->purgeable || !runtime.system_cache || !(cache->copies || is_passed_through))
        return;
    size_t resident = bufpool_file_resident(cache->file);
    size_t allowed = cache->pinned_count > cache->size ? cache->pinned_count : cache->size;
    if (resident > allowed + LEAST_TRIMMED + allowed / 8)
        cache_trim_to(cache->file, allowed);
}

__attribute__((noinline)) static sqlite3_pcache_page *add(page_cache *cache, unsigned key)
{
    keep_to_size(cache, key);
    unsigned options = BUFPOOL_ADD_OVERFLOW | (cache->counted ? 0 : BUFPOOL_ADD_UNCOUNTED);
    bufpool_frame *frame;
    if (bufpool_page_add(cache->file, key, options, &frame) != BUFPOOL_OK)
        return NULL;

    private_page *page = bufpool_frame_extra(frame);
    *page = (private_page){{bufpool_frame_data(frame), page + 1}, .frame = frame, .key = key};
    /* SQLite tells a new page by its extra bytes (rule P4). */
    memset(page->base.pExtra, 0, cache->extra_size);
    mark_pinned(cache, page);
    cache->pinned_index[key % PINNED_INDEX_SIZE] = page;
    cache->seen[key % SEEN_KEYS / 64] |= UINT64_C(1) << key % 64;
    if (key > cache->highest_key)
        cache->highest_key = key;
    pager_link_added(&cache->estimate, key, cache->highest_key);
    bufpool_access access = recent_note(&cache->recent, key);
    if (runtime.tracing && cache->counted && !cache->copies)
        record(cache, key, access);
    return &page->base;
}

static sqlite3_pcache_page *cache_fetch(sqlite3_pcache *handle, unsigned key, int create)
{
    page_cache *cache = (page_cache *)handle;
    private_page **entry = &cache->pinned_index[key % PINNED_INDEX_SIZE];
    private_page *page = *entry;
    if (!page || page->key != key) {
        size_t were_pinned = cache->pinned_count;
        page = key <= cache->highest_key ? find(cache, key) : NULL;
        if (!page)
            return create && may_pin(cache, were_pinned, key, create) ? add(cache, key) : NULL;
        if (create && cache->pinned_count > were_pinned &&
            !may_pin(cache, were_pinned, key, create)) {
            unpin(cache, page);
            return NULL;
        }
        *entry = page;
    }
    ASSERT(P2, page->link && page->key == key);
    /* Without `create`, SQLite is only looking whether it has the page. */
    if (create)
        pager_link_hit(&cache->estimate, key);
    if (create && cache->counted) {
        bufpool_access access = recent_note(&cache->recent, key);
        bufpool_frame_touch(page->frame, access);
        if (runtime.tracing)
            record(cache, key, access);
    }
    return &page->base;
}

static void cache_unpin(sqlite3_pcache *handle, sqlite3_pcache_page *base, int discard)
{
    page_cache *cache = (page_cache *)handle;
    private_page *page = (private_page *)base;
    ASSERT(P5, page->key <= cache->highest_key);
    if (discard) {
        bufpool_pages_discard(cache->file, page->key, page->key);
    } else if (!cache->copies && cache->purgeable) {
        cache->counted = true;
        if (pcache_last_io.buffer == base->pBuf) {
            cache->copies = true;
            cache->trace_identity = pcache_last_io.trace_identity;
            bufpool_file_mark_copies(cache->file);
        }
    }
    /* The buffer may next belong to a cache that has nothing to do with the VFS. */
    if (pcache_last_io.buffer == base->pBuf)
        pcache_last_io.buffer = NULL;
    unpin(cache, page);
}

static void cache_rekey(sqlite3_pcache *handle, sqlite3_pcache_page *base, unsigned old_key,
                        unsigned new_key)
{
    (void)old_key;
    page_cache *cache = (page_cache *)handle;
    private_page *page = (private_page *)base;
    size_t were_pinned = cache->pinned_count;
    private_page *other = find(cache, new_key);
    /* Against its own contract, an old SQLite reorders pages by way of keys past the end of the
     * database, where ROLLBACK TO may have left dirty pages. The page moves on before anything
     * else happens, so it waits beyond all keys, and the dirty one stays. */
    bool occupied = other && other != page && cache->pinned_count == were_pinned;
    if (cache->pinned_count > were_pinned)
        unpin(cache, other);
    drop_from_index(cache, page);
    page->key = new_key;
    bufpool_frame_rename(page->frame, (occupied ? BEYOND_ALL_KEYS : 0) + new_key);
    if (new_key > cache->highest_key)
        cache->highest_key = new_key;
}

/* Pinned pages go too. An in-memory database has all of its pages pinned, so a short range is
 * looked up rather than searched for. */
static void cache_truncate(sqlite3_pcache *handle, unsigned first)
{
    page_cache *cache = (page_cache *)handle;
    if (first <= 1)
        pager_link_emptied(&cache->estimate);
    if (first > cache->highest_key)
        return;
    if (cache->highest_key - first < cache->pinned_count / 4) {
        for (uint64_t key = first; key <= cache->highest_key; key++) {
            private_page *page = find(cache, (unsigned)key);
            if (page)
                unpin(cache, page);
        }
    } else {
        unpin_from(cache, first);
    }
    bufpool_pages_discard(cache->file, first, cache->highest_key);
    cache->highest_key = first ? first - 1 : 0;
    if (first <= 1)
        memset(cache->seen, 0, sizeof cache->seen);
}

static void cache_destroy(sqlite3_pcache *handle)
{
    page_cache *cache = (page_cache *)handle;
    unpin_from(cache, 0);
    ASSERT(P1, cache->pinned_count == 0);
    bufpool_file_close(cache->file);
    /* Last, so that a pool that now shrinks need not evict others' pages in place of these. */
    pager_link_destroyed(&cache->estimate);
    open_caches--;
    free(cache);
}

static void cache_shrink(sqlite3_pcache *handle)
{
    page_cache *cache = (page_cache *)handle;
    if (!cache->purgeable)
        return;
    bufpool_file_trim(cache->file);
    pager_link_shrunk(&cache->estimate);
    bufpool_release_idle(runtime.pool, 0);
    memset(cache->seen, 0, sizeof cache->seen);
}

const sqlite3_pcache_methods2 pcache_methods = {
    .iVersion = 1,
    .xInit = cache_init,
    .xShutdown = cache_shutdown,
    .xCreate = cache_create,
    .xCachesize = cache_set_size,
    .xPagecount = cache_count,
    .xFetch = cache_fetch,
    .xUnpin = cache_unpin,
    .xRekey = cache_rekey,
    .xTruncate = cache_truncate,
    .xDestroy = cache_destroy,
    .xShrink = cache_shrink,
};
