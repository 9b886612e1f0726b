#include "vfs/database/tuning.h"
#include "vfs/base/pcache_link.h"
#include "vfs/base/pool_size.h"

#define USUAL_PAGE_SIZE 4096
#define LARGEST_MAPPING 0x7fff0000 /* SQLite's usual limit */

enum { MMAP_HONOURED = 1, MMAP_OVERRULED = 2, CACHE_HONOURED = 4, CACHE_OVERRULED = 8 };

/* The parent starts with SQLite's default, and is told to map nothing. */
void tuning_init(tuning *self, const lower_file *lower, shared_file *shared)
{
    *self = (tuning){.lower = lower, .shared = shared};
    lower_control(lower, SQLITE_FCNTL_MMAP_SIZE, &self->stock_mmap_size);
}

static void map(tuning *self, sqlite3_int64 size)
{
    const sqlite3_io_methods *methods = self->lower->file->pMethods;
    if ((!size && !self->mapped) || methods->iVersion < 3 || !methods->xFetch)
        return;
    lower_control(self->lower, SQLITE_FCNTL_MMAP_SIZE, &size);
    size = -1;
    lower_control(self->lower, SQLITE_FCNTL_MMAP_SIZE, &size);
    if (size > 0 && !self->mapped)
        self->shared->mapping_connections++;
    else if (size <= 0 && self->mapped)
        self->shared->mapping_connections--;
    self->mapped = size > 0 ? size : 0;
}

void tuning_close(tuning *self)
{
    if (self->mapped)
        self->shared->mapping_connections--;
    pool_size_withdraw(&self->cache_wish);
    pool_size_withdraw(&self->mmap_wish);
}

static sqlite3_int64 asked_by_program(const tuning *self)
{
    return self->mmap_size == ZERO_COPY_MMAP_SIZE ? self->stock_mmap_size : self->mmap_size;
}

/* Where the file cannot be mapped, the pool stands in for the mapping. */
static uint64_t stand_in_for(const tuning *self, sqlite3_int64 mapping)
{
    sqlite3_int64 size;
    if (!mapping || self->mapped || lower_size(self->lower, &size) != SQLITE_OK)
        return 0;
    mapping = mapping < LARGEST_MAPPING ? mapping : LARGEST_MAPPING;
    return (uint64_t)(mapping < 2 * size ? mapping : 2 * size);
}

void tuning_exchange_mmap_size(tuning *self, sqlite3_int64 *size, bool has_lent_pages)
{
    sqlite3_int64 wanted = *size;
    *size = self->mapped ? self->mapped : asked_by_program(self);
    /* The parent refuses while mapped pages are in use, so it may need asking again. */
    if (wanted < 0 || (wanted == self->mmap_size && !self->mapped) || (has_lent_pages && *size))
        return;
    /* Each new user of a shared cache asks for zero-copy, perhaps after another chose a size. */
    if (wanted == ZERO_COPY_MMAP_SIZE && self->mmap_size)
        return;
    self->mmap_size = wanted;
    sqlite3_int64 asked = asked_by_program(self);
    sqlite3_int64 honoured = pool_size_is_given() ? 0 : asked;
    if (asked)
        self->shared->tuned |= honoured ? MMAP_HONOURED : MMAP_OVERRULED;
    map(self, honoured);
    pool_size_wish(&self->mmap_wish, stand_in_for(self, honoured));
}

void tuning_note_cache_size(tuning *self, int number, size_t page_size)
{
    uint64_t bytes = pool_size_of_cache(number < 0 ? (uint64_t) - (int64_t)number * 1024
                                                   : (uint64_t)number *
                                                         (page_size ? page_size : USUAL_PAGE_SIZE));
    if (bytes)
        self->shared->tuned |= pool_size_is_given() ? CACHE_OVERRULED : CACHE_HONOURED;
    /* Our page cache is told the size by SQLite, and wishes for itself. */
    if (!pcache_is_active())
        pool_size_wish(&self->cache_wish, bytes);
}

char *tuning_describe(unsigned outcomes)
{
    static const char *const texts[] = {
        "mmap_size honoured", "mmap_size overruled by the pool's size", "cache_size honoured",
        "cache_size overruled by the pool's size"};
    char *text = NULL;
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        if (outcomes >> i & 1)
            text = sqlite3_mprintf("%z%s%s", text, text ? "; " : "", texts[i]);
    return text;
}
