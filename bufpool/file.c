/* Opening, flushing, evicting and closing files. No lock on entry or return. */
#include "bufpool/file.h"
#include "bufpool/cache.h"

#include "bufpool/eviction/shrink.h"
#include "bufpool/eviction/write_back.h"

#include <stdlib.h>

#define LARGEST_EXTRA 4096
#define SMALLEST_UNCHARGED_PAGE 4096
#define BOOKKEEPING_BYTES 192

size_t bufpool_frame_cost(size_t page_size, size_t extra_size)
{
    return page_size + extra_size + (page_size < SMALLEST_UNCHARGED_PAGE ? BOOKKEEPING_BYTES : 0);
}

static bufpool_status check_options(const bufpool_file_options *options)
{
    size_t size = options->page_size;
    if (size < BUFPOOL_MIN_PAGE_SIZE || size > BUFPOOL_MAX_PAGE_SIZE || (size & (size - 1)))
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "page size %zu is not a power of two from %d to %d", size,
                                 BUFPOOL_MIN_PAGE_SIZE, BUFPOOL_MAX_PAGE_SIZE);
    if (options->extra_size > LARGEST_EXTRA)
        return bufpool_error_set(BUFPOOL_INVALID, "%zu extra bytes are more than the limit of %d",
                                 options->extra_size, LARGEST_EXTRA);
    const bufpool_store *store = options->store;
    if (store && (!store->methods || !store->methods->read || !store->methods->write))
        return bufpool_error_set(BUFPOOL_INVALID, "the store has no read or no write method");
    if (store && store->methods->caller_only)
        return bufpool_error_set(BUFPOOL_INVALID, "a file's store must allow any thread to use it");
    return BUFPOOL_OK;
}

bufpool_status bufpool_file_open(bufpool *pool, const bufpool_file_options *options,
                                 bufpool_file **out)
{
    if (!pool || !options || !out)
        return bufpool_error_set(BUFPOOL_INVALID, "opening a file needs a pool and options");
    bufpool_status status = check_options(options);
    if (status != BUFPOOL_OK)
        return status;
    bufpool_file *file = aligned_alloc(CACHE_LINE, sizeof *file);
    if (!file)
        return error_no_memory();
    *file =
        (bufpool_file){.pool = pool,
                       .store = options->store,
                       .page_size = options->page_size,
                       .extra_size = options->extra_size,
                       .frame_cost = bufpool_frame_cost(options->page_size, options->extra_size),
                       .unevictable = options->unevictable,
                       .frames = EMPTY_FRAME_LIST};

    lock_take(&pool->lock);
    file->number = ++pool->files_opened;
    file->next = pool->files;
    if (file->next)
        file->next->previous = file;
    pool->files = file;
    lock_release(&pool->lock);
    *out = file;
    return BUFPOOL_OK;
}

static void free_file(bufpool_file *file)
{
    *(file->previous ? &file->previous->next : &file->pool->files) = file->next;
    if (file->next)
        file->next->previous = file->previous;
    space_destroy(&file->space);
    free(file);
}

bufpool_status file_finish_flush(bufpool_file *file, bufpool_status status)
{
    if (status == BUFPOOL_OK && file->store)
        (void)admission_shed_overflow(file->pool);
    return status;
}

/* With the lock, which it releases to write and to wait. Writes the dirty pages, and fails if a
 * page is pinned. Drops nothing. */
static bufpool_status prepare_eviction(bufpool_file *file)
{
    bufpool *pool = file->pool;
    bufpool_status status = file_finish_flush(file, write_back_file(file, false));
    if (status != BUFPOOL_OK)
        return status;
    while (file->frames_in_io)
        lock_await_io(&pool->lock);
    bool pinned = file->detached > 0;
    file_walk walk = residents_walk(&pool->residents, file);
    for (bufpool_frame *frame; (frame = file_walk_next(&walk));)
        pinned |= (latch_count_pins(&pool->latches, frame) & FRAME_BUSY) != 0;
    return pinned ? bufpool_error_set(BUFPOOL_PINNED, "cannot evict the file: a page is pinned")
                  : BUFPOOL_OK;
}

/* With the lock, which it releases to write and to wait. */
static bufpool_status evict_file(bufpool_file *file)
{
    do {
        bufpool_status status = prepare_eviction(file);
        if (status != BUFPOOL_OK)
            return status;
        victims_free_idle(file, !file->store, 0);
    } while (file->resident || file->detached);
    if (file->unevictable)
        shrink_to_fit(file->pool);
    return BUFPOOL_OK;
}

static bufpool_status no_file(void)
{
    return bufpool_error_set(BUFPOOL_INVALID, "the file is NULL");
}

bufpool_status bufpool_file_evict(bufpool_file *file)
{
    if (!file)
        return no_file();
    lock_take(&file->pool->lock);
    bufpool_status status = evict_file(file);
    lock_release(&file->pool->lock);
    return status;
}

void bufpool_file_trim(bufpool_file *file)
{
    if (file && !file->unevictable)
        cache_trim_to(file, 0);
}

bufpool_status bufpool_file_close(bufpool_file *file)
{
    if (!file)
        return BUFPOOL_OK;
    bufpool *pool = file->pool;
    lock_take(&pool->lock);
    bufpool_status status;
    while ((status = evict_file(file)) == BUFPOOL_OK && file->flushes)
        lock_await_io(&pool->lock);
    if (status == BUFPOOL_OK)
        free_file(file);
    lock_release(&pool->lock);
    return status;
}

bufpool_status bufpool_file_flush(bufpool_file *file)
{
    if (!file)
        return no_file();
    lock_take(&file->pool->lock);
    bufpool_status status = file_finish_flush(file, write_back_file(file, true));
    lock_release(&file->pool->lock);
    return status;
}

bufpool_status bufpool_file_sync(bufpool_file *file)
{
    bufpool_status status = bufpool_file_flush(file);
    if (status != BUFPOOL_OK || !file->store || !file->store->methods->sync)
        return status;
    UNCANCELLABLE;
    return file->store->methods->sync(file->store);
}

uint64_t bufpool_file_number(const bufpool_file *file)
{
    return file->number;
}

size_t bufpool_file_resident(const bufpool_file *file)
{
    return atomic_load_explicit(&file->resident, memory_order_relaxed);
}

bufpool_status bufpool_flush(bufpool *pool)
{
    if (!pool)
        return bufpool_error_set(BUFPOOL_INVALID, "the pool is NULL");
    first_error error = {0};
    lock_take(&pool->lock);
    for (bufpool_file *file = pool->files; file; file = file->next) {
        file->flushes++;
        first_error_note(&error, file_finish_flush(file, write_back_file(file, true)));
        file->flushes--;
        lock_announce_io(&pool->lock);
    }
    lock_release(&pool->lock);
    return first_error_report(&error);
}

/* No page is dropped until all can be: a cache file's pages are nowhere else. */
bufpool_status files_close_all(bufpool *pool)
{
    first_error error = {0};
    lock_take(&pool->lock);
    for (bufpool_file *file = pool->files; file; file = file->next)
        first_error_note(&error, prepare_eviction(file));
    lock_release(&pool->lock);
    for (bufpool_file *file = pool->files, *next; file && error.status == BUFPOOL_OK; file = next) {
        next = file->next;
        free_file(file);
    }
    return first_error_report(&error);
}

void files_recover(bufpool *pool)
{
    pool->forks++;
    for (bufpool_file *file = pool->files; file; file = file->next) {
        residents_recover(&pool->residents, file);
        file->flushes = 0;
    }
    victims_recover(pool);
}

bufpool_status file_lock_space(bufpool_file *file, uint16_t segment)
{
    pool_lock *lock = &file->pool->lock;
    lock_take(lock);
    if (space_is_known(&file->space, segment))
        return BUFPOOL_OK;
    lock_release(lock);

    UNCANCELLABLE;
    bufpool_store *store = file->store;
    if (store && !store->methods->length)
        return bufpool_error_set(BUFPOOL_INVALID, "the store cannot tell a segment's length");
    uint64_t bytes = 0;
    bufpool_status status = store ? store->methods->length(store, segment, &bytes) : BUFPOOL_OK;
    if (status != BUFPOOL_OK)
        return status;

    lock_take(lock);
    size_t page_size = file->page_size;
    status = space_learn(&file->space, segment, (bytes + page_size - 1) / page_size);
    if (status != BUFPOOL_OK)
        lock_release(lock);
    return status;
}
