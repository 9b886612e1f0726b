#include "vfs/database/tuning.h"
#include "vfs/base/pool_size.h"

#define USUAL_PAGE_SIZE 4096

enum { MMAP_HONOURED = 1, MMAP_OVERRULED = 2, CACHE_HONOURED = 4, CACHE_OVERRULED = 8 };

/* Returns the limit that the parent then has. It keeps the old one while mapped pages are in use,
 * and allows no more than SQLITE_MAX_MMAP_SIZE. */
static sqlite3_int64 set_parent_limit(const tuning *self, sqlite3_int64 size)
{
    const sqlite3_io_methods *methods = self->lower->file->pMethods;
    if (methods->iVersion < 3 || !methods->xFetch)
        return 0;
    lower_control(self->lower, SQLITE_FCNTL_MMAP_SIZE, &size);
    size = -1;
    lower_control(self->lower, SQLITE_FCNTL_MMAP_SIZE, &size);
    return size > 0 ? size : 0;
}

/* The parent starts with SQLite's default, and is told to map nothing. */
void tuning_init(tuning *self, const lower_file *lower, shared_file *shared, default_pager *pager)
{
    *self = (tuning){.lower = lower, .shared = shared, .pager = pager};
    set_parent_limit(self, 0);
}

static void set_mapped(tuning *self, sqlite3_int64 size)
{
    if (size && !self->mapped)
        self->shared->mapping_connections++;
    else if (!size && self->mapped)
        self->shared->mapping_connections--;
    self->mapped = size;
}

void tuning_close(tuning *self)
{
    set_mapped(self, 0);
}

bool tuning_is_pooled(const tuning *self)
{
    return !self->shared->bypass_reason;
}

/* Segments cannot be mapped, so the pool stands in for the mapping. */
static void stand_in_for(const tuning *self, sqlite3_int64 mapping)
{
    sqlite3_int64 size = 0;
    if (mapping && lower_size(self->lower, &size) != SQLITE_OK)
        size = 0;
    default_pager_note_mapping(self->pager, (uint64_t)(mapping < 2 * size ? mapping : 2 * size));
}

void tuning_exchange_mmap_size(tuning *self, sqlite3_int64 *size, bool has_lent_pages)
{
    sqlite3_int64 wanted = *size;
    *size = self->mmap_size;
    if (wanted < 0 || wanted == ZERO_COPY_MMAP_SIZE || (has_lent_pages && self->mmap_size))
        return;
    bool is_overruled = pool_size_is_given() && tuning_is_pooled(self);
    if (wanted)
        self->shared->tuned |= is_overruled ? MMAP_OVERRULED : MMAP_HONOURED;
    if (self->lower->segmented) {
        self->mmap_size = wanted;
        stand_in_for(self, wanted);
        return;
    }
    self->mmap_size = set_parent_limit(self, wanted);
    set_mapped(self, is_overruled ? set_parent_limit(self, 0) : self->mmap_size);
}

void tuning_note_cache_size(tuning *self, int number, size_t page_size)
{
    int64_t bytes =
        number * (number < 0 ? -1024 : (int64_t)(page_size ? page_size : USUAL_PAGE_SIZE));
    if ((uint64_t)bytes > LARGEST_USUAL_CACHE)
        self->shared->tuned |= pool_size_is_given() ? CACHE_OVERRULED : CACHE_HONOURED;
    default_pager_note_cache_size(self->pager, number);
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
