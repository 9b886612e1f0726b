#include "vfs/estimate/stopwatch.h"
#include "bufpool/base/clock.h"

/* A read or write that takes longer has waited for a device. */
#define SLOW_READ (40 * MICROSECOND)
#define SLOW_WRITE (500 * MICROSECOND)

/* A prime, so as not to fall in step with the system's read-ahead or page faults. */
#define READS_PER_SAMPLE 31
#define READS_TIMED_AT_FIRST 32
#define READS_TIMED_AFTER_SLOW 256

#define CLOCKS_AGREE_WITHIN (10 * MILLISECOND)

static _Thread_local uint64_t slept; /* since this thread was last refused a lock */

void stopwatch_init(stopwatch *self, const default_pager *pager)
{
    uint64_t claimed = clock_nanoseconds();
    *self = (stopwatch){.pager = pager,
                        .reads_to_time = READS_TIMED_AT_FIRST,
                        .asks_kernel = clock_true_nanoseconds() - claimed > CLOCKS_AGREE_WITHIN};
}

uint64_t stopwatch_start(const stopwatch *self)
{
    if (!self)
        return 0;
    return self->asks_kernel ? clock_true_nanoseconds() : clock_nanoseconds();
}

static uint64_t time_since(const stopwatch *self, uint64_t began)
{
    uint64_t now = stopwatch_start(self);
    return now > began ? now - began : 0;
}

static void add(const stopwatch *self, activity kind, uint64_t time, bool was_asleep)
{
    usage_count(&stopwatch_counts(self)->time[kind], time);
    if (was_asleep)
        usage_count(&stopwatch_counts(self)->time_asleep, time);
}

void stopwatch_stop(const stopwatch *self, activity kind, uint64_t began)
{
    uint64_t time = time_since(self, began);
    if (self)
        add(self, kind, time, time > (kind == TIME_READING ? SLOW_READ : SLOW_WRITE));
}

void stopwatch_stop_sync(const stopwatch *self, sync_purpose purpose, uint64_t began)
{
    if (!self)
        return;
    uint64_t time = time_since(self, began);
    add(self, purpose == SYNC_FOR_CHECKPOINT ? TIME_CHECKPOINTING : TIME_SYNCING, time, true);
    if (purpose == SYNC_FOR_CHECKPOINT)
        usage_count(&stopwatch_counts(self)->checkpoint_sync_time, time);
    else if (purpose == SYNC_FOR_WAL_COMMIT)
        usage_count(&stopwatch_counts(self)->wal_commit_sync_time, time);
}

/* A fast read stands for those that are skipped after it. A slow one stands only for itself. */
void stopwatch_add_read(stopwatch *self, activity kind, uint64_t began)
{
    uint64_t time = time_since(self, began);
    if (time > SLOW_READ)
        self->reads_to_time = READS_TIMED_AFTER_SLOW;
    else if (self->reads_to_time)
        self->reads_to_time--;
    else
        self->reads_to_skip = READS_PER_SAMPLE - 1;
    add(self, kind, time * (self->reads_to_skip + 1), time > SLOW_READ);
}

void stopwatch_note_sleep(uint64_t nanoseconds)
{
    slept += nanoseconds;
}

void stopwatch_add_wait(stopwatch *self, int result)
{
    if (self->was_refused)
        add(self, TIME_WAITING, slept, true);
    slept = 0;
    self->was_refused = (result & 0xff) == SQLITE_BUSY;
}
