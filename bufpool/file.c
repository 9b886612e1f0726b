/* Opening, flushing, evicting and closing files. No lock on entry or return. */
#include "bufpool/pool.h"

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
    *file = (bufpool_file){
        .pool = pool,
        .table = pool->table,
        .store = options->store,
        .page_size = options->page_size,
        .extra_size = options->extra_size,
        .frame_cost = bufpool_frame_cost(options->page_size, options->extra_size),
        .unevictable = options->unevictable,
        .frames = EMPTY_FRAME_LIST,
    };

    pool_lock(pool);
    file->number = ++pool->files_opened;
    file->seed = file->number * UINT64_C(0xd6e8feb86659fd93);
    file->next = pool->files;
    if (file->next)
        file->next->previous = file;
    pool->files = file;
    pool_unlock(pool);
    *out = file;
    return BUFPOOL_OK;
}

void file_free(bufpool_file *file)
{
    *(file->previous ? &file->previous->next : &file->pool->files) = file->next;
    if (file->next)
        file->next->previous = file->previous;
    space_destroy(file);
    free(file);
}

bufpool_status file_prepare_eviction(bufpool_file *file)
{
    bufpool *pool = file->pool;
    bufpool_status status = write_back_file(file, false);
    if (status != BUFPOOL_OK)
        return status;
    while (file->frames_in_io)
        wait_uncancellably(&pool->io_finished, &pool->lock);
    bool pinned = file->detached > 0;
    for (uint32_t slot = file->frames.first; slot != NO_SLOT && !pinned;
         slot = pool_links(pool, slot)->on[LIST_FILE].next)
        pinned = frame_state(pool_frame(pool, slot)) & FRAME_BUSY;
    return pinned ? bufpool_error_set(BUFPOOL_PINNED, "cannot evict the file: a page is pinned")
                  : BUFPOOL_OK;
}

/* With the lock. Passes over any frame that another thread has pinned or changed meanwhile. */
static void free_idle_frames(bufpool_file *file, bool dirty_too)
{
    bufpool *pool = file->pool;
    access_drain_own(pool);
    for (uint32_t slot = file->frames.first, next; slot != NO_SLOT; slot = next) {
        next = pool_links(pool, slot)->on[LIST_FILE].next;
        bufpool_frame *frame = pool_frame(pool, slot);
        uint64_t state = frame_state(frame);
        if (!(state & FRAME_BUSY) && (!(state & FRAME_DIRTY) || dirty_too))
            frame_try_free(frame, state, false);
    }
}

/* With the lock, which it releases to write and to wait. */
static bufpool_status evict_file(bufpool_file *file)
{
    do {
        bufpool_status status = file_prepare_eviction(file);
        if (status != BUFPOOL_OK)
            return status;
        free_idle_frames(file, !file->store);
    } while (file->resident);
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
    pool_lock(file->pool);
    bufpool_status status = evict_file(file);
    pool_unlock(file->pool);
    return status;
}

void bufpool_file_trim(bufpool_file *file)
{
    if (!file || file->unevictable)
        return;
    pool_lock(file->pool);
    free_idle_frames(file, false);
    pool_unlock(file->pool);
}

bufpool_status bufpool_file_close(bufpool_file *file)
{
    if (!file)
        return BUFPOOL_OK;
    bufpool *pool = file->pool;
    pool_lock(pool);
    bufpool_status status;
    while ((status = evict_file(file)) == BUFPOOL_OK && file->flushes)
        wait_uncancellably(&pool->io_finished, &pool->lock);
    if (status == BUFPOOL_OK)
        file_free(file);
    pool_unlock(pool);
    return status;
}

bufpool_status bufpool_file_flush(bufpool_file *file)
{
    if (!file)
        return no_file();
    pool_lock(file->pool);
    bufpool_status status = write_back_file(file, true);
    pool_unlock(file->pool);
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
