#include "vfs/coherence/shared_file.h"
#include "bufpool/base/mutex.h"
#include "vfs/base/runtime.h"

#include <stdlib.h>
#include <string.h>

static pthread_mutex_t list_lock = PTHREAD_MUTEX_INITIALIZER;

/* Guarded by `list_lock`. */
static shared_file *files;
static uint64_t files_opened;

void shared_files_lock(void)
{
    mutex_take(&list_lock);
}

void shared_files_unlock(void)
{
    pthread_mutex_unlock(&list_lock);
}

shared_file *shared_files_first(void)
{
    return files;
}

/* In a forked child, where a file's lock may be held by a thread that is gone, and where none of
 * the parent's file locks protect the pages. */
void shared_files_disown(void)
{
    pthread_mutex_init(&list_lock, NULL);
    for (shared_file *shared = files; shared; shared = shared->next) {
        pthread_mutex_init(&shared->lock, NULL);
        shared->inherited = true;
        shared->kind = STAMP_NONE;
    }
}

/* Immutable connections take no locks, so they share only with each other. Different
 * parents may show different bytes for one file. */
static bool is_same_file(const shared_file *a, const shared_file *b)
{
    return !a->bypass_reason && !b->bypass_reason && !a->inherited &&
           a->identity.st_dev == b->identity.st_dev && a->identity.st_ino == b->identity.st_ino &&
           a->parent == b->parent && a->immutable == b->immutable;
}

static shared_file *add_file(const shared_file *model)
{
    size_t path_size = strlen(model->path) + 1;
    shared_file *shared = malloc(sizeof *shared + path_size);
    if (!shared)
        return NULL;
    memcpy(shared, model, sizeof *shared);
    shared->path = memcpy(shared + 1, model->path, path_size);
    shared->number = ++files_opened;
    shared->trace_identity =
        (uint64_t)model->identity.st_dev * UINT64_C(0x9e3779b97f4a7c15) + model->identity.st_ino;
    shared->warm_start_due = runtime.warm_start;
    pthread_mutex_init(&shared->lock, NULL);
    shared->next = files;
    files = shared;
    return shared;
}

shared_file *shared_file_open(const shared_file *model)
{
    shared_files_lock();
    shared_file *shared = files;
    while (shared && !is_same_file(shared, model))
        shared = shared->next;
    if (!shared)
        shared = add_file(model);
    if (shared)
        shared->connections++;
    shared_files_unlock();
    return shared;
}

void shared_file_close(shared_file *shared, void (*last)(shared_file *shared))
{
    shared_files_lock();
    bool unused = --shared->connections == 0;
    if (unused) {
        shared_file **link = &files;
        while (*link != shared)
            link = &(*link)->next;
        *link = shared->next;
    }
    bool none_left = !files;
    shared_files_unlock();
    if (!unused)
        return;

    last(shared);
    /* Only a forked child can find a page still pinned, and then the pool keeps the file. */
    for (size_t i = 0; i < PAGE_SIZES; i++)
        (void)bufpool_file_close(shared->pages[i]);
    pthread_mutex_destroy(&shared->lock);
    times_free(&shared->times);
    times_free(&shared->wal_times);
    free(shared);
    if (none_left)
        runtime_rest();
}

bufpool_file *shared_file_pages(shared_file *shared, size_t page_size)
{
    bufpool_file **pages = &shared->pages[__builtin_ctzl(page_size / BUFPOOL_MIN_PAGE_SIZE)];
    if (!*pages && bufpool_file_open(runtime.pool, &(bufpool_file_options){.page_size = page_size},
                                     pages) != BUFPOOL_OK)
        return NULL;
    shared->page_size = page_size;
    return *pages;
}

void shared_file_forget(shared_file *shared)
{
    shared->kind = STAMP_NONE;
    shared_file_drop_pages(shared);
}

void shared_file_drop_pages(shared_file *shared)
{
    for (size_t i = 0; i < PAGE_SIZES; i++)
        if (shared->pages[i])
            bufpool_pages_discard(shared->pages[i], 0, BUFPOOL_INVALID_PAGE);
}
