#include "vfs/coherence/times.h"
#include "bufpool/base/cancel.h"
#include "vfs/lower/unix_vfs.h"
#include "vfs/segmented/segmented.h"

#include <unistd.h>

#define TIMED_COMMITS 64

static times_source file_source(const times_watch *self)
{
    pool_view *view = self->view;
    return (times_source){view->lower->segmented ? segmented_folder_descriptor(view->lower->file)
                                                 : view->lower->descriptor,
                          view->lower->name, view->shared->segment_size,
                          view->shared->times_quality};
}

static times_source wal_source(const times_watch *self)
{
    pool_view *view = self->view;
    return (times_source){view->lower->is_unix && view->logs->wal
                              ? unix_file_descriptor(view->lower->parent, view->logs->wal->lower)
                              : -1,
                          view->logs->wal_name, 0, view->shared->times_quality};
}

/* Times are also taken when the pages go anyway, which lets the next new connection keep them,
 * unless that means looking at every segment. */
bool times_watch_compare(times_watch *self, bool known)
{
    pool_view *view = self->view;
    if (view->shared->is_remote || (self->has_checked && (known || view->lower->segmented)))
        return known;
    self->has_checked = true;
    times_source source = file_source(self);
    return times_renew(&view->shared->times, &source) && known;
}

/* Timing a commit costs two system calls, so that goes on only while new connections keep coming.
 */
bool times_watch_compare_wal(times_watch *self)
{
    pool_view *view = self->view;
    if (view->shared->is_remote || self->has_checked)
        return true;
    times_source source = wal_source(self);
    view->shared->commits_to_time = TIMED_COMMITS;
    return times_renew(&view->shared->wal_times, &source);
}

void times_watch_begin_write(times_watch *self, sqlite3_int64 offset)
{
    pool_view *view = self->view;
    uint64_t part = view->lower->segmented ? (uint64_t)offset / view->shared->segment_size : 0;
    if (self->is_writing && self->last_part == part)
        return;
    self->is_writing = true;
    self->last_part = part;
    times_source source = file_source(self);
    shared_file_lock(view->shared);
    times_begin_write(&view->shared->times, &source, part);
    shared_file_unlock(view->shared);
}

void times_watch_end_writes(times_watch *self)
{
    pool_view *view = self->view;
    if (!self->is_writing)
        return;
    self->is_writing = false;
    times_source source = file_source(self);
    shared_file_lock(view->shared);
    times_end_writes(&view->shared->times, &source);
    shared_file_unlock(view->shared);
}

void times_watch_wal_writes(times_watch *self, bool beginning)
{
    pool_view *view = self->view;
    shared_file *shared = view->shared;
    times_source source = wal_source(self);
    if (!beginning) {
        times_end_writes(&shared->wal_times, &source);
    } else if (shared->commits_to_time) {
        shared->commits_to_time--;
        times_begin_write(&shared->wal_times, &source, 0);
    }
}

int times_watch_open_wal(times_watch *self, const char *path, int (*open)(void *), void *context)
{
    shared_file *shared = self->view->shared;
    if (!self->view->lower->is_unix || geteuid() != 0)
        return open(context);
    UNCANCELLABLE;
    times_source source = {-1, path, 0, shared->times_quality};
    shared_file_lock(shared);
    bool began = shared->wal_users && times_begin_write(&shared->wal_times, &source, 0);
    int result = open(context);
    if (began)
        times_end_writes(&shared->wal_times, &source);
    shared_file_unlock(shared);
    return result;
}
