#include "vfs/coherence/shared_file.h"
#include "bufpool/base/mutex.h"
#include "vfs/base/pool_size.h"
#include "vfs/base/runtime.h"

#include <stdlib.h>
#include <string.h>

#define MOST_KEPT_FILES 1024

static mutex list_lock;

/* Guarded by `list_lock`. */
static shared_file *files; /* the one that was opened last comes first */
static size_t open_count, kept_count;
static uint64_t files_opened;

void shared_files_lock(void)
{
    mutex_take(&list_lock);
}

void shared_files_unlock(void)
{
    mutex_release(&list_lock);
}

mutex *shared_files_mutex(void)
{
    return &list_lock;
}

shared_file *shared_files_first(void)
{
    return files;
}

/* In a forked child, where none of the parent's file locks protect the pages. */
void shared_files_disown(bool has_same_pool)
{
    for (shared_file *shared = files; shared; shared = shared->next) {
        if (!shared->connections && has_same_pool)
            continue;
        shared->inherited = true;
        shared->kind = STAMP_NONE;
    }
}

static bool has_same_name(const shared_file *a, const shared_file *b)
{
    if (!a->parameters || !b->parameters)
        return a->parameters == b->parameters;
    return strcmp(a->path, b->path) == 0 && strcmp(a->parameters, b->parameters) == 0;
}

/* Immutable connections take no locks, so they share only with each other. Different
 * parents may show different bytes for one file. */
static bool is_same_file(const shared_file *a, const shared_file *b)
{
    return !a->bypass_reason && !b->bypass_reason && !a->inherited && !a->deleted &&
           a->identity.st_dev == b->identity.st_dev && a->identity.st_ino == b->identity.st_ino &&
           a->parent == b->parent && a->immutable == b->immutable && has_same_name(a, b);
}

/* The same in every process. The parameters are left out, as they may hold a secret. */
static uint64_t trace_identity_of(const shared_file *shared)
{
    const uint64_t factor = UINT64_C(0x9e3779b97f4a7c15);
    uint64_t identity = (uint64_t)shared->identity.st_dev * factor + shared->identity.st_ino;
    for (const char *next = shared->path; shared->is_remote && *next; next++)
        identity = (identity + (unsigned char)*next) * factor;
    return identity;
}

static shared_file *add_file(const shared_file *model)
{
    size_t path_size = strlen(model->path) + 1;
    size_t parameters_size = model->parameters ? strlen(model->parameters) + 1 : 0;
    shared_file *shared = malloc(sizeof *shared + path_size + parameters_size);
    if (!shared)
        return NULL;
    memcpy(shared, model, sizeof *shared);
    shared->path = memcpy(shared + 1, model->path, path_size);
    if (model->parameters)
        shared->parameters = memcpy(shared->path + path_size, model->parameters, parameters_size);
    shared->number = ++files_opened;
    shared->trace_identity = trace_identity_of(model);
    return shared;
}

static size_t resident_pages(const shared_file *shared)
{
    size_t count = 0;
    for (size_t i = 0; i < PAGE_SIZES; i++)
        count += shared->pages[i] ? bufpool_file_resident(shared->pages[i]) : 0;
    return count;
}

/* With the list's lock. */
static void unlist(const shared_file *shared)
{
    shared_file **link = &files;
    while (*link != shared)
        link = &(*link)->next;
    *link = shared->next;
}

/* With the list's lock. A kept file's inode number may since have gone to another file. Its times
 * will show that, but what it has fixed must fit. */
static shared_file *find(const shared_file *model)
{
    shared_file *kept = NULL;
    for (shared_file *shared = files; shared; shared = shared->next) {
        if (is_same_file(shared, model) && shared->connections)
            return shared;
        if (is_same_file(shared, model) && shared->segment_size == model->segment_size &&
            shared->times_quality == model->times_quality &&
            shared->identity.st_mode == model->identity.st_mode &&
            strcmp(shared->path, model->path) == 0)
            kept = shared;
    }
    if (kept) {
        unlist(kept);
        kept_count--;
    }
    return kept;
}

shared_file *shared_file_open(const shared_file *model)
{
    shared_files_lock();
    shared_file *shared = find(model);
    if (!shared)
        shared = add_file(model);
    if (shared && shared->connections++ == 0) {
        shared->identity = model->identity;
        shared->warm_start_due =
            runtime.warm_start && !shared->is_remote && !resident_pages(shared);
        shared->tuned = 0;
        shared->next = files;
        files = shared;
        open_count++;
    }
    shared_files_unlock();
    return shared;
}

/* Only a forked child can find a page still pinned, and then the pool keeps the file. */
static void free_file(shared_file *shared)
{
    if (!shared)
        return;
    for (size_t i = 0; i < PAGE_SIZES; i++)
        (void)bufpool_file_close(shared->pages[i]);
    times_free(&shared->times);
    times_free(&shared->wal_times);
    wal_history_free(&shared->history);
    free(shared);
}

/* With the list's lock. The pool of an inherited one may be past using. */
static shared_file *take_oldest_kept(void)
{
    shared_file *oldest = NULL;
    for (shared_file *shared = files; shared; shared = shared->next)
        if (!shared->connections && !shared->inherited)
            oldest = shared;
    if (oldest) {
        unlist(oldest);
        kept_count--;
    }
    return oldest;
}

/* With the list's lock. A program's huge cache_size makes a budget that bounds nothing, and stock
 * SQLite would have freed each cache at its close. So then only the latest file may keep more than
 * the default size. */
static bool keeps_too_much(void)
{
    if (kept_count > MOST_KEPT_FILES)
        return true;
    if (pool_size_is_given() || runtime.size <= DEFAULT_POOL_SIZE)
        return false;
    uint64_t bytes = 0;
    size_t count = 0;
    for (const shared_file *shared = files; shared; shared = shared->next)
        if (!shared->connections && !shared->inherited && count++ > 0)
            bytes += (uint64_t)resident_pages(shared) * shared->page_size;
    return bytes > DEFAULT_POOL_SIZE;
}

static void drop_oldest_kept(bool all)
{
    for (bool found = true; found;) {
        shared_files_lock();
        shared_file *kept = all || keeps_too_much() ? take_oldest_kept() : NULL;
        shared_files_unlock();
        found = kept;
        free_file(kept);
    }
}

void shared_files_drop_kept(void)
{
    drop_oldest_kept(true);
}

void shared_files_note_deletion(const void *parent, const char *path)
{
    shared_files_lock();
    for (shared_file *shared = files; shared; shared = shared->next) {
        if (!shared->parameters || shared->inherited || shared->parent != parent ||
            strcmp(shared->path, path) != 0)
            continue;
        /* Its connections may go on with the old database or the new one, as the parent likes. */
        shared->deleted = true;
        shared_file_lock(shared);
        shared_file_forget(shared);
        shared_file_unlock(shared);
    }
    shared_files_unlock();
}

/* With the list's lock, and no connection left. A ctime of whole seconds may be an image builder's,
 * and the image can now be exchanged for one with the same times, device and inode numbers. */
static bool is_worth_keeping(const shared_file *shared)
{
    return runtime.keep_pages && !shared->parameters && !shared->inherited &&
           shared->kind != STAMP_NONE && shared->times.is_proof &&
           shared->identity.st_ctim.tv_nsec && resident_pages(shared);
}

void shared_file_close(shared_file *shared, void (*last)(shared_file *shared))
{
    shared_files_lock();
    if (shared->connections == 1 && !shared->is_remote) {
        shared_files_unlock();
        last(shared);
        shared_files_lock();
    }
    bool is_closed = --shared->connections == 0;
    bool is_kept = is_closed && is_worth_keeping(shared);
    kept_count += is_kept;
    if (is_closed && !is_kept)
        unlist(shared);
    bool none_open = is_closed && --open_count == 0;
    shared_files_unlock();
    if (is_kept)
        drop_oldest_kept(false);
    else if (is_closed)
        free_file(shared);
    if (none_open)
        runtime_rest();
}

bufpool_file *shared_file_pages(shared_file *shared, size_t page_size)
{
    bufpool_file **pages = &shared->pages[__builtin_ctzl(page_size / BUFPOOL_MIN_PAGE_SIZE)];
    if (!*pages && bufpool_file_open(runtime.pool, &(bufpool_file_options){.page_size = page_size},
                                     pages) != BUFPOOL_OK)
        return NULL;
    if (shared->page_size != page_size)
        shared_file_drop_pages(shared);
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
    shared->lacks_wal = false;
    for (size_t i = 0; i < PAGE_SIZES; i++)
        if (shared->pages[i])
            bufpool_pages_discard(shared->pages[i], 0, BUFPOOL_INVALID_PAGE);
}
