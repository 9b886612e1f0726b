#include "vfs/estimate/default_pager.h"

#define DEFAULT_CACHE_SIZE (-2000)
#define PAGE_OVERHEAD 136 /* what SQLite adds to a page when cache_size is in kilobytes */
#define MOST_CACHE_PAGES 1000000000
#define MOST_BYTES_HELD_TWICE (UINT64_C(16) << 20)
#define COPIES_BETWEEN_LOOKS 256

/* SQLite never says which file a cache is for, but it makes the cache right after it opens the
 * file. This is the cache that the thread made last. It is forgotten at each event that precedes
 * such a making, so it is never an old one when it is asked for. */
static _Thread_local pager_link *newest;

static uint64_t larger(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static bool may_be_held_twice(const default_pager *self)
{
    return !self->link && self->memory.most_bytes > MOST_BYTES_HELD_TWICE && !pool_size_is_given();
}

/* SQLite's cache stays a page under its size, and page 1 takes another. */
static void resize(default_pager *self)
{
    int64_t pages = self->cache_size >= 0 ? self->cache_size
                                          : -1024 * (int64_t)self->cache_size /
                                                (int64_t)(self->page_size + PAGE_OVERHEAD);
    pages = pages < MOST_CACHE_PAGES ? pages : MOST_CACHE_PAGES;
    sampled_lru_resize(&self->lru, pages > 3 ? (uint32_t)pages - 2 : 1);
    uint64_t mapped = self->page_size ? self->mapping_bytes / self->page_size : 0;
    pool_request_set_limit(&self->memory, larger((uint64_t)pages, mapped), self->page_size, 0);
    self->uses_own_cache &= may_be_held_twice(self);
}

/* After a use of a page that the pool holds in the cache's place. A sixteenth is added for the
 * error of the sample. */
static void request_memory(default_pager *self, uint32_t misses)
{
    if (!pool_request_has_room(&self->memory))
        return;
    self->misses += misses;
    uint64_t held = sampled_lru_held(&self->lru);
    pool_request_note_use(&self->memory, self->mapping_bytes ? self->misses : held + held / 16);
}

static void empty(default_pager *self)
{
    self->has_first_page = false;
    sampled_lru_empty(&self->lru);
}

static void join_newest(default_pager *self)
{
    self->link = newest;
    newest = NULL;
    if (!self->link)
        return;
    self->link->pager = self;
    self->page_size = self->link->page_size;
    pager_link_resized(self->link, self->link->cache_size);
}

void default_pager_init(default_pager *self, live_usage *counts)
{
    newest = NULL;
    self->counts = counts;
    self->cache_size = DEFAULT_CACHE_SIZE;
    sampled_lru_init(&self->lru);
    resize(self);
}

void default_pager_leave_cache(default_pager *self)
{
    if (self->link)
        self->link->pager = NULL;
    self->link = NULL;
    self->was_offered = true;
    default_pager_shrink(self);
}

void default_pager_close(default_pager *self)
{
    default_pager_leave_cache(self);
    sampled_lru_free(&self->lru);
}

/* Each further user of a shared cache says it again. */
void default_pager_opened(default_pager *self)
{
    if (!self->was_offered)
        join_newest(self);
    self->was_offered = true;
}

void default_pager_note_cache_size(default_pager *self, int cache_size)
{
    if (self->link)
        return;
    self->cache_size = cache_size;
    resize(self);
}

void default_pager_note_mapping(default_pager *self, uint64_t bytes)
{
    self->mapping_bytes = bytes;
    resize(self);
}

void default_pager_shrink(default_pager *self)
{
    self->misses = 0;
    self->uses_own_cache = false;
    pool_request_withdraw(&self->memory);
}

static void count_misses(default_pager *self, uint32_t misses)
{
    usage_count(&default_pager_counts(self)->default_reads, misses);
}

void default_pager_use(default_pager *self, uint32_t page)
{
    uint32_t misses = sampled_lru_use(&self->lru, page, false);
    count_misses(self, misses);
    request_memory(self, misses);
}

static uint32_t use(default_pager *self, uint32_t page, bool by_copy)
{
    if (page != 1)
        return sampled_lru_follows(&self->lru, page) ? sampled_lru_use(&self->lru, page, by_copy)
                                                     : 0;
    bool had = self->has_first_page;
    self->has_first_page = true;
    return !had;
}

static void set_page_size(default_pager *self, size_t page_size)
{
    if (page_size == self->page_size)
        return;
    self->page_size = page_size;
    resize(self);
}

/* Without our page cache, a page that SQLite copies or writes stays in its own. It does not look
 * there for a page that we lend, so a large cache would be held twice, there and in the pool. */
static uint32_t use_in_own_cache(default_pager *self, uint32_t page, size_t page_size)
{
    set_page_size(self, page_size);
    if (may_be_held_twice(self) && ++self->copies % COPIES_BETWEEN_LOOKS == 0 &&
        sampled_lru_count_marked(&self->lru) * page_size > MOST_BYTES_HELD_TWICE) {
        self->uses_own_cache = true;
        pool_request_withdraw(&self->memory);
    }
    return use(self, page, true);
}

void default_pager_copy(default_pager *self, uint32_t page, size_t page_size)
{
    usage_count(&default_pager_counts(self)->requests, 1);
    if (self->link) {
        /* Any other read passes the cache by, as those of overflow pages may. */
        count_misses(
            self, self->added_page && (!page || page == self->added_page) ? self->added_misses : 1);
        self->added_page = 0;
        return;
    }
    if (page == 1)
        empty(self);
    count_misses(self, page ? use_in_own_cache(self, page, page_size) : 1);
}

/* In journal mode SQLite spills a page that needs no sync before any older one, and then reuses its
 * room. A spill comes between requests, in a transaction that has filled the cache. A commit's
 * writes come together. */
static void evict_if_spilled(default_pager *self, uint32_t page)
{
    uint64_t requests = default_pager_counts(self)->requests;
    if (requests != self->requests_at_write &&
        requests - self->requests_at_begin >= self->lru.capacity)
        sampled_lru_make_oldest(&self->lru, page);
    self->requests_at_write = requests;
}

void default_pager_write(default_pager *self, uint32_t page, size_t page_size)
{
    if (self->link)
        evict_if_spilled(self, page);
    else
        (void)use_in_own_cache(self, page, page_size);
}

/* Writes to the WAL pass unseen, but the connection that checkpoints them has usually made them. */
void default_pager_checkpoint(default_pager *self, uint32_t page, size_t page_size)
{
    if (may_be_held_twice(self))
        (void)use_in_own_cache(self, page, page_size);
}

void pager_link_created(pager_link *link, size_t page_size, size_t extra_size)
{
    *link = (pager_link){.page_size = page_size, .extra_size = extra_size};
    newest = link;
}

/* The file is closed before its cache is destroyed. So if the link still stands, SQLite has changed
 * the page size: it has emptied this cache, and then made the one that replaces it. */
void pager_link_destroyed(pager_link *link)
{
    if (newest == link)
        newest = NULL;
    if (link->pager)
        join_newest(link->pager);
    pool_request_withdraw(&link->memory);
}

void pager_link_resized(pager_link *link, int pages)
{
    link->cache_size = pages;
    pool_request_set_limit(&link->memory, (unsigned)pages, link->page_size, link->extra_size);
    if (!link->pager)
        return;
    link->pager->cache_size = pages;
    resize(link->pager);
}

void pager_link_emptied(pager_link *link)
{
    link->added = 0;
    if (!link->pager)
        return;
    newest = NULL;
    empty(link->pager);
}

void pager_link_shrunk(pager_link *link)
{
    pager_link_emptied(link);
    if (link->pager)
        default_pager_shrink(link->pager);
    pool_request_withdraw(&link->memory);
}

/* It is a request only if a read follows: a new page has no contents. */
void pager_link_added(pager_link *link, uint32_t page, uint32_t highest_page)
{
    if (!link->pager) {
        link->added += link->added < highest_page;
        pool_request_note_use(&link->memory, link->added);
        return;
    }
    link->pager->added_page = page;
    link->pager->added_misses = use(link->pager, page, false);
    request_memory(link->pager, link->pager->added_misses);
}
