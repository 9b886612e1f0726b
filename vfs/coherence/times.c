#include "vfs/coherence/times.h"
#include "bufpool/base/cancel.h"
#include "vfs/segmented/segmented.h"

#include <unistd.h>

#define TIMED_COMMITS 64

static times_source file_source(const coherence *self)
{
    const lower_file *lower = self->parts.lower;
    return (times_source){lower->segment_size ? segmented_folder_descriptor(lower->file)
                                              : lower->descriptor,
                          lower->name, lower->segment_size, self->parts.shared->times_quality};
}

static times_source wal_source(const coherence *self)
{
    const log_file *wal = self->parts.logs->wal;
    return (times_source){wal ? lower_wal_descriptor(self->parts.lower, wal->lower) : -1,
                          self->parts.lower->wal_name, 0, self->parts.shared->times_quality};
}

/* Times are also taken when the pages go anyway, which lets the next new connection keep them,
 * unless that means looking at every segment. */
bool times_compare(coherence *self, bool stamp_holds)
{
    const lower_file *lower = self->parts.lower;
    if (lower->is_remote || (self->has_compared_times && (stamp_holds || lower->segment_size)))
        return stamp_holds;
    self->has_compared_times = true;
    times_source source = file_source(self);
    return times_renew(&self->parts.shared->times, &source) && stamp_holds;
}

/* Timing a commit costs two system calls, so that goes on only while new connections keep coming.
 */
bool times_compare_wal(coherence *self)
{
    if (self->parts.lower->is_remote || self->has_compared_times)
        return true;
    times_source source = wal_source(self);
    self->parts.shared->commits_to_time = TIMED_COMMITS;
    return times_renew(&self->parts.shared->wal_times, &source);
}

/* The times are read once more, so that the pages of a file that was changed or deleted go now. A
 * ctime of whole seconds may be an image builder's, and the image can be exchanged for one with the
 * same times, device and inode numbers. */
bool coherence_may_keep_pages(coherence *self)
{
    shared_pages *shared = self->parts.shared;
    const lower_file *lower = self->parts.lower;
    if (lower->may_be_remote || !lower->identity.st_ctim.tv_nsec)
        return false;
    times_source source = file_source(self);
    state_lock(shared);
    bool may_keep = shared->kind != STAMP_NONE && times_still_hold(&shared->times, &source);
    state_unlock(shared);
    return may_keep;
}

void times_before_own_write(coherence *self, sqlite3_int64 offset)
{
    uint64_t segment_size = self->parts.lower->segment_size;
    uint64_t part = segment_size ? (uint64_t)offset / segment_size : 0;
    if (self->is_timing_writes && self->last_part == part)
        return;
    self->is_timing_writes = true;
    self->last_part = part;
    times_source source = file_source(self);
    state_lock(self->parts.shared);
    times_begin_write(&self->parts.shared->times, &source, part);
    state_unlock(self->parts.shared);
}

void times_after_own_writes(coherence *self)
{
    if (!self->is_timing_writes)
        return;
    self->is_timing_writes = false;
    times_source source = file_source(self);
    state_lock(self->parts.shared);
    times_end_writes(&self->parts.shared->times, &source);
    state_unlock(self->parts.shared);
}

void times_around_own_wal_writes(coherence *self, bool is_before)
{
    shared_pages *shared = self->parts.shared;
    ASSERT_HELD(C1, &shared->lock);
    times_source source = wal_source(self);
    if (!is_before) {
        times_end_writes(&shared->wal_times, &source);
    } else if (shared->commits_to_time) {
        shared->commits_to_time--;
        times_begin_write(&shared->wal_times, &source, 0);
    }
}

/* For root, the unix VFS sets the owner of a WAL that it opens, which changes the ctime. */
int coherence_open_wal(coherence *self, const char *path, int (*open)(void *), void *context)
{
    shared_pages *shared = self->parts.shared;
    if (!self->parts.lower->is_unix || geteuid() != 0)
        return open(context);
    UNCANCELLABLE;
    times_source source = {-1, path, 0, shared->times_quality};
    state_lock(shared);
    bool began = shared->wal_users && times_begin_write(&shared->wal_times, &source, 0);
    int result = open(context);
    if (began)
        times_end_writes(&shared->wal_times, &source);
    state_unlock(shared);
    return result;
}
