/* A file's pages, and the beginning and end of a handle's view of them. */
#include "vfs/coherence/state.h"

#include <stdlib.h>

static _Atomic uint64_t stale_drops;

shared_pages *shared_pages_create(times_quality quality)
{
    shared_pages *shared = calloc(1, sizeof *shared);
    if (shared)
        shared->times_quality = quality;
    return shared;
}

/* Only a forked child can find a page still pinned, and then the pool keeps the file. */
void shared_pages_free(shared_pages *shared)
{
    for (size_t i = 0; i < PAGE_SIZES; i++)
        (void)bufpool_file_close(shared->files[i]);
    times_free(&shared->times);
    times_free(&shared->wal_times);
    free(shared);
}

static bufpool_file **file_for(shared_pages *shared, size_t page_size)
{
    return &shared->files[__builtin_ctzl(page_size / BUFPOOL_MIN_PAGE_SIZE)];
}

const bufpool_file *shared_pages_file(shared_pages *shared, size_t *page_size)
{
    state_lock(shared);
    *page_size = shared->page_size;
    const bufpool_file *file = *page_size ? *file_for(shared, *page_size) : NULL;
    state_unlock(shared);
    return file;
}

const char *shared_pages_note(const shared_pages *shared)
{
    return shared->note;
}

unsigned shared_pages_foreign_changes(const shared_pages *shared)
{
    return shared->foreign_changes;
}

uint32_t shared_pages_wal_frame(uint64_t tag)
{
    return tag & TAG_NOT_IN_FILE ? (uint32_t)(tag >> 1) : 0;
}

static void drop_pages(shared_pages *shared)
{
    ASSERT_HELD(C1, &shared->lock);
    shared->lacks_wal = false;
    for (size_t i = 0; i < PAGE_SIZES; i++)
        if (shared->files[i])
            bufpool_pages_discard(shared->files[i], 0, BUFPOOL_INVALID_PAGE);
}

void shared_pages_drop(shared_pages *shared)
{
    state_lock(shared);
    drop_pages(shared);
    state_unlock(shared);
}

void shared_pages_forget(shared_pages *shared)
{
    state_lock(shared);
    state_forget(shared);
    state_unlock(shared);
}

void shared_pages_disown(shared_pages *shared)
{
    shared->is_inherited = true;
    shared->kind = STAMP_NONE;
}

uint64_t shared_pages_stale_drops(void)
{
    return stale_drops;
}

void state_drop_stale(bufpool_file *file, bufpool_page_id page)
{
    size_t before = bufpool_file_resident(file);
    bufpool_pages_discard(file, page, page);
    if (bufpool_file_resident(file) < before)
        stale_drops++;
}

void state_forget(shared_pages *shared)
{
    const bufpool_file *file = shared->page_size ? *file_for(shared, shared->page_size) : NULL;
    stale_drops += file ? bufpool_file_resident(file) : 0;
    shared->kind = STAMP_NONE;
    drop_pages(shared);
}

bufpool_file *state_use_page_size(shared_pages *shared, size_t page_size)
{
    ASSERT_HELD(C1, &shared->lock);
    bufpool_file **file = file_for(shared, page_size);
    if (!*file && bufpool_file_open(runtime.pool, &(bufpool_file_options){.page_size = page_size},
                                    file) != BUFPOOL_OK)
        return NULL;
    if (shared->page_size != page_size)
        drop_pages(shared);
    shared->page_size = page_size;
    return *file;
}

bool state_begin_view(coherence *self, view_state state, size_t page_size)
{
    bufpool_file *pages = state_use_page_size(self->parts.shared, page_size);
    if (!pages)
        return false;
    if (pages != self->pages)
        self->parts.on_end(self->parts.context, true);
    self->pages = pages;
    self->page_size = page_size;
    self->state = state;
    return true;
}

void state_end_view(coherence *self)
{
    if (self->state == VIEW_WAL)
        return;
    self->parts.on_end(self->parts.context, false);
    const lower_file *lower = self->parts.lower;
    bool is_protected = self->parts.locks->level > SQLITE_LOCK_NONE || lower->is_immutable;
    self->state = is_protected && !lower->bypass_reason ? VIEW_UNCHECKED : VIEW_BYPASS;
}

/* All of the header is read, because a parent such as cksumvfs learns the format from that. */
int state_read_header(const coherence *self, unsigned char header[DATABASE_HEADER_SIZE])
{
    int result = lower_read(self->parts.lower, header, DATABASE_HEADER_SIZE, 0);
    if (result != SQLITE_OK)
        memset(header, 0, DATABASE_HEADER_SIZE);
    return result == SQLITE_IOERR_SHORT_READ ? SQLITE_OK : result;
}
