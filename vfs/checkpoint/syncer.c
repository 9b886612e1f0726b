#include "vfs/checkpoint/syncer.h"
#include "bufpool/base/background.h"
#include "vfs/lower/descriptor.h"

#include <fcntl.h>
#include <unistd.h>

static bool do_first_job(crew_place *place);
static bool has_jobs(crew *unused);

static crew_place only_place;
static crew syncer = {do_first_job, has_jobs, &only_place, .size = 1};

/* Guarded by the crew's lock. */
static sync_job *queue;
static unsigned queue_generation;

static bool is_same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

/* The name is checked first too: closing some other file could drop the process's locks on it. */
static bool sync_wal(const sync_job *job)
{
    struct stat wal, found;
    if (fstat(job->wal_descriptor, &wal) != 0 || stat(job->wal_name, &found) != 0 ||
        !is_same_file(&wal, &found))
        return false;
    int descriptor = open(job->wal_name, O_RDONLY | O_CLOEXEC | O_NOFOLLOW);
    if (descriptor < 0)
        return false;
    bool synced =
        fstat(descriptor, &found) == 0 && is_same_file(&wal, &found) && fdatasync(descriptor) == 0;
    close(descriptor);
    return synced;
}

static bool do_first_job(crew_place *place)
{
    sync_job *job = queue;
    if (!job)
        return false;
    queue = job->next;
    job->state = SYNC_RUNNING;
    crew_block(place);
    descriptor_start_io(job->database, 0, job->database_size, true);
    bool synced = sync_wal(job);
    crew_unblock(place);
    job->state = synced ? SYNC_DONE : SYNC_FAILED;
    return true;
}

static bool has_jobs(crew *unused)
{
    (void)unused;
    return queue;
}

/* With the lock. NULL finds the end of the queue. */
static sync_job **link_to(const sync_job *job)
{
    sync_job **link = &queue;
    while (*link != job)
        link = &(*link)->next;
    return link;
}

bool syncer_submit(sync_job *job)
{
    mutex_take(&syncer.lock);
    if (queue_generation != forks.generation) {
        queue_generation = forks.generation;
        queue = NULL; /* those were the parent's jobs */
    }
    bool has_thread = crew_call(&syncer, 1, true);
    if (has_thread) {
        job->state = SYNC_QUEUED;
        job->next = NULL;
        *link_to(NULL) = job;
    }
    mutex_release(&syncer.lock);
    return has_thread;
}

void syncer_withdraw(sync_job *job)
{
    mutex_take(&syncer.lock);
    if (job->state == SYNC_QUEUED)
        *link_to(job) = job->next;
    /* A signal handler may fork during the wait, and its child has no syncer. */
    while (job->state == SYNC_RUNNING && queue_generation == forks.generation) {
        PAUSE_POINT("waiting for the syncer");
        condition_wait(&syncer.unblocked, &syncer.lock);
    }
    job->state = SYNC_NONE;
    mutex_release(&syncer.lock);
}

void syncer_stop(void)
{
    mutex_take(&syncer.lock);
    crew_stop(&syncer);
    mutex_release(&syncer.lock);
}
