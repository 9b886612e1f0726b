#include "vfs/checkpoint/syncer.h"
#include "bufpool/base/background.h"
#include "bufpool/base/cancel.h"
#include "bufpool/base/mutex.h"
#include "vfs/base/clock.h"
#include "vfs/lower/descriptor.h"

#include <fcntl.h>
#include <unistd.h>

#define LINGERS (400 * MILLISECOND)

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t job_ended = PTHREAD_COND_INITIALIZER;

/* Guarded by `lock`. */
static sync_job *queue;
static pthread_cond_t wake;
static background_thread thread;
static enum { THREAD_ABSENT, THREAD_RUNNING, THREAD_STOPPING } thread_state;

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

/* With the lock, which it lets go meanwhile. */
static void do_first_job(void)
{
    sync_job *job = queue;
    queue = job->next;
    job->state = SYNC_RUNNING;
    pthread_mutex_unlock(&lock);
    descriptor_start_io(job->database, 0, job->database_size, true);
    bool synced = sync_wal(job);
    pthread_mutex_lock(&lock);
    job->state = synced ? SYNC_DONE : SYNC_FAILED;
    pthread_cond_broadcast(&job_ended);
}

static void *run(void *unused)
{
    pthread_mutex_lock(&lock);
    for (uint64_t end = clock_nanoseconds() + LINGERS; queue || thread_state == THREAD_RUNNING;) {
        if (queue) {
            do_first_job();
            end = clock_nanoseconds() + LINGERS;
        } else if (clock_nanoseconds() < end) {
            struct timespec until = clock_timespec(end);
            pthread_cond_timedwait(&wake, &lock, &until);
        } else {
            background_thread self = thread;
            thread_state = THREAD_ABSENT;
            pthread_mutex_unlock(&lock);
            background_leave(&self);
            return unused;
        }
    }
    pthread_mutex_unlock(&lock);
    return unused;
}

/* With the lock. */
static bool start_thread(void)
{
    if (thread_state == THREAD_ABSENT) {
        clock_condition_init(&wake);
        if (background_start(&thread, run, NULL))
            thread_state = THREAD_RUNNING;
    }
    return thread_state == THREAD_RUNNING;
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
    pthread_mutex_lock(&lock);
    bool started = start_thread();
    job->state = started ? SYNC_QUEUED : SYNC_NONE;
    if (started) {
        job->next = NULL;
        *link_to(NULL) = job;
        pthread_cond_signal(&wake);
    }
    pthread_mutex_unlock(&lock);
    return started;
}

void syncer_withdraw(sync_job *job)
{
    UNCANCELLABLE;
    pthread_mutex_lock(&lock);
    if (job->state == SYNC_QUEUED)
        *link_to(job) = job->next;
    while (job->state == SYNC_RUNNING)
        pthread_cond_wait(&job_ended, &lock);
    job->state = SYNC_NONE;
    pthread_mutex_unlock(&lock);
}

void syncer_stop(void)
{
    mutex_notice_fork();
    pthread_mutex_lock(&lock);
    bool was_running = thread_state == THREAD_RUNNING;
    if (was_running) {
        thread_state = THREAD_STOPPING;
        pthread_cond_signal(&wake);
    }
    pthread_mutex_unlock(&lock);
    if (!was_running)
        return;
    background_join(thread.id);
    pthread_mutex_lock(&lock);
    thread_state = THREAD_ABSENT;
    pthread_mutex_unlock(&lock);
}

void syncer_reset(void)
{
    pthread_mutex_init(&lock, NULL);
    pthread_cond_init(&job_ended, NULL);
    queue = NULL;
    thread_state = THREAD_ABSENT;
}
