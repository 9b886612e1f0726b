#include "vfs/files/shared_file.h"
#include "vfs/base/runtime.h"

#include <stdlib.h>
#include <string.h>

#define MOST_KEPT_FILES 1024
#define BUCKETS 4093

static mutex list_lock;

/* Guarded by `list_lock`. The open files are followed by the kept ones, the latest of those first.
 */
static shared_file *first, *first_kept, *last_file;
static shared_file *buckets[BUCKETS];
static size_t kept_count;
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
    return first;
}

/* Each connection that bypasses the pool has a file of its own, which nobody looks for. */
static shared_file **bucket_of(const shared_file *shared)
{
    return &buckets[(shared->bypass_reason ? shared->number : shared->trace_identity) % BUCKETS];
}

/* These two need the list's lock, and go by the file's count of connections. */
static void enlist(shared_file *shared)
{
    shared->next = shared->connections ? first : first_kept;
    shared->previous = shared->next ? shared->next->previous : last_file;
    atomic_thread_fence(memory_order_release); /* for mend_list */
    *(shared->previous ? &shared->previous->next : &first) = shared;
    *(shared->next ? &shared->next->previous : &last_file) = shared;
    shared->same_bucket = *bucket_of(shared);
    *bucket_of(shared) = shared;
    if (!shared->connections) {
        first_kept = shared;
        kept_count++;
    }
}

static void unlist(const shared_file *shared)
{
    *(shared->previous ? &shared->previous->next : &first) = shared->next;
    PAUSE_POINT("file is half out of the list");
    *(shared->next ? &shared->next->previous : &last_file) = shared->previous;
    shared_file **link = bucket_of(shared);
    while (*link != shared)
        link = &(*link)->same_bucket;
    *link = shared->same_bucket;
    if (first_kept == shared)
        first_kept = shared->next;
    kept_count -= !shared->connections;
}

/* Another thread may have been changing the list. One store adds a file to the forward links, or
 * takes it out, so those are whole, and the rest is made anew from them (rule T3). */
static void mend_list(void)
{
    shared_file *files = first;
    first = first_kept = last_file = NULL;
    memset(buckets, 0, sizeof buckets);
    kept_count = 0;
    for (shared_file *next; files; files = next) {
        next = files->next;
        enlist(files);
    }
}

/* None of the parent's file locks protect an open file's pages. */
void shared_files_disown(bool has_same_pool)
{
    if (mutex_is_orphaned(&list_lock))
        mend_list();
    for (shared_file *shared = first; shared; shared = shared->next) {
        if (shared->connections || !has_same_pool) {
            shared->inherited = true;
            shared_pages_disown(shared->pages);
        }
    }
}

/* Rule C13. Immutable connections take no locks, so they share only with each other. */
static bool is_same_file(const shared_file *a, const shared_file *b)
{
    if (a->bypass_reason || b->bypass_reason || a->inherited || a->deleted)
        return false;
    if (a->may_be_remote != b->may_be_remote || (a->may_be_remote && strcmp(a->path, b->path) != 0))
        return false;
    return a->identity.st_dev == b->identity.st_dev && a->identity.st_ino == b->identity.st_ino &&
           a->is_immutable == b->is_immutable && a->reader == b->reader &&
           strcmp(a->parameters, b->parameters) == 0;
}

/* A kept file's inode number may since have gone to another file. Its times will show that, but
 * what it has fixed must fit. */
static bool kept_file_fits(const shared_file *kept, const shared_file *model)
{
    return kept->segment_size == model->segment_size &&
           kept->times_quality == model->times_quality &&
           kept->identity.st_mode == model->identity.st_mode &&
           strcmp(kept->path, model->path) == 0;
}

/* The same in every process. The parameters are left out, as they may hold a secret. */
static uint64_t trace_identity_of(const lower_file *lower)
{
    const uint64_t factor = UINT64_C(0x9e3779b97f4a7c15);
    uint64_t identity = (uint64_t)lower->identity.st_dev * factor + lower->identity.st_ino;
    for (const char *next = lower->name; lower->is_remote && *next; next++)
        identity = (identity + (unsigned char)*next) * factor;
    return identity;
}

static shared_file *copy_file(const shared_file *model)
{
    size_t path_size = strlen(model->path) + 1, parameters_size = strlen(model->parameters) + 1;
    shared_file *shared = malloc(sizeof *shared + path_size + parameters_size);
    shared_pages *pages = shared ? shared_pages_create(model->times_quality) : NULL;
    if (!pages) {
        free(shared);
        return NULL;
    }
    memcpy(shared, model, sizeof *shared);
    shared->pages = pages;
    shared->path = memcpy(shared + 1, model->path, path_size);
    shared->parameters =
        memcpy((char *)(shared + 1) + path_size, model->parameters, parameters_size);
    shared->number = ++files_opened;
    return shared;
}

static void free_file(shared_file *shared)
{
    if (!shared)
        return;
    shared_pages_free(shared->pages);
    habits_free(&shared->habits);
    free(shared);
}

static bool has_pages(const shared_file *shared)
{
    size_t page_size;
    const bufpool_file *file = shared_pages_file(shared->pages, &page_size);
    return file && bufpool_file_resident(file);
}

/* With the list's lock. Sets `*outdated` to a kept file that is of no more use. */
static shared_file *join(const shared_file *model, shared_file **outdated)
{
    shared_file *shared = *bucket_of(model);
    while (shared && !is_same_file(shared, model))
        shared = shared->same_bucket;
    if (shared && shared->connections) {
        shared->connections++;
        return shared;
    }
    if (shared)
        unlist(shared);
    if (!shared || !kept_file_fits(shared, model)) {
        *outdated = shared;
        shared = copy_file(model);
    }
    if (shared) {
        shared->connections = 1;
        shared->identity = model->identity;
        shared->warm_start_due = runtime.warm_start && !shared->is_remote && !has_pages(shared);
        shared->tuned = 0;
        enlist(shared);
    }
    return shared;
}

shared_file *shared_file_open(const lower_file *lower)
{
    char *parameters = lower->is_unix ? NULL : lower_parameters(lower);
    if (!parameters && !lower->is_unix)
        return NULL;
    shared_file model = {.path = lower->name,
                         .parameters = parameters ? parameters : "",
                         .bypass_reason = lower->bypass_reason,
                         .aside_reason = lower->bypass_reason,
                         .aside_connections = lower->bypass_reason != NULL,
                         .identity = lower->identity,
                         .reader = lower->reader,
                         .is_immutable = lower->is_immutable,
                         .may_be_remote = lower->may_be_remote,
                         .is_remote = lower->is_remote,
                         .segment_size = lower->segment_size,
                         .trace_identity = trace_identity_of(lower)};
    if (!lower->bypass_reason && !lower->is_remote)
        model.times_quality = times_quality_of(lower->descriptor, lower->name);
    shared_file *outdated = NULL;
    shared_files_lock();
    shared_file *shared = join(&model, &outdated);
    shared_files_unlock();
    free_file(outdated);
    sqlite3_free(parameters);
    return shared;
}

void shared_file_note_aside(shared_file *shared, const char *reason)
{
    shared_files_lock();
    shared->aside_connections++;
    shared->aside_reason = reason;
    shared_files_unlock();
}

static void keep_at_most(size_t most)
{
    for (bool found = true; found;) {
        shared_files_lock();
        shared_file *oldest = kept_count > most ? last_file : NULL;
        if (oldest)
            unlist(oldest);
        shared_files_unlock();
        found = oldest;
        if (oldest && !oldest->inherited) /* whose pool is past using */
            free_file(oldest);
    }
}

void shared_files_drop_kept(void)
{
    keep_at_most(0);
}

void shared_files_note_deletion(const void *parent, const char *path)
{
    shared_files_lock();
    for (shared_file *shared = first; shared != first_kept; shared = shared->next) {
        if (!shared->may_be_remote || shared->inherited || shared->reader != parent ||
            strcmp(shared->path, path) != 0)
            continue;
        /* Its connections may go on with the old database or the new one, as the parent likes. */
        shared->deleted = true;
        shared_pages_forget(shared->pages);
    }
    shared_files_unlock();
}

/* A file with parameters is not kept, as they may hold a secret. If another handle comes and goes
 * while `last` runs, its answer is out of date; that only wastes memory, since the next connection
 * compares the times again. */
void shared_file_close(shared_file *shared, const lower_file *lower, bool (*last)(void *context),
                       void *context)
{
    bool may_keep = false;
    shared_files_lock();
    if (last && shared->connections == 1 && !shared->is_remote) {
        shared_files_unlock();
        may_keep = last(context) && runtime.keep_pages && !*shared->parameters;
        if (!may_keep && habits_are_worth_keeping(&shared->habits))
            shared_pages_drop(shared->pages);
        shared_files_lock();
    }
    shared->aside_connections -= lower->bypass_reason != NULL;
    bool is_last = shared->connections == 1;
    bool is_kept = is_last && !shared->inherited &&
                   ((may_keep && has_pages(shared)) || habits_are_worth_keeping(&shared->habits));
    if (is_last)
        unlist(shared);
    shared->connections--;
    if (is_kept)
        enlist(shared);
    bool none_open = is_last && first == first_kept;
    shared_files_unlock();
    if (is_kept)
        keep_at_most(MOST_KEPT_FILES);
    else if (is_last)
        free_file(shared);
    if (none_open)
        runtime_rest();
}
