/* The thread that waits for the device in a writer's place. It takes none of SQLite's locks and
 * changes no file, so nobody can find a database busy because of it. It syncs the WAL through a
 * descriptor of its own, so that SQLite's next sync still learns of a failed write. */
#ifndef VFS_CHECKPOINT_SYNCER_H
#define VFS_CHECKPOINT_SYNCER_H

#include "vfs/lower/lower_file.h"

#include <stdatomic.h>
#include <stdint.h>

typedef enum sync_state { SYNC_NONE, SYNC_QUEUED, SYNC_RUNNING, SYNC_DONE, SYNC_FAILED } sync_state;

/* Has the system write the database out, and then syncs the WAL. */
typedef struct sync_job {
    /* Fixed from submission until the job has ended. */
    const lower_file *database;
    uint64_t database_size;
    const char *wal_name;
    int wal_descriptor; /* SQLite's, which only identifies the file */

    /* While the job is pending, written under the syncer's lock. */
    _Atomic sync_state state;
    struct sync_job *next;
} sync_job;

static inline bool sync_job_is_pending(const sync_job *job)
{
    sync_state state = job->state;
    return state == SYNC_QUEUED || state == SYNC_RUNNING;
}

/* False if there can be no thread. */
bool syncer_submit(sync_job *job);

/* Takes the job back, or waits for its end. Not for a job that was inherited across fork(). */
void syncer_withdraw(sync_job *job);

/* Ends the thread, once it has done its jobs. */
void syncer_stop(void);

#endif
