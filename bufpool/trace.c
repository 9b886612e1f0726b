/* No descriptor is kept between blocks: the traced program might close it, and open a database
 * under the same number. */
#include "bufpool/trace.h"

#include "bufpool/base/cancel.h"
#include "bufpool/base/error.h"
#include "bufpool/base/mutex.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct recording {
    char *path; /* absolute; NULL if there is no recording */
    dev_t device;
    ino_t inode;
    trace_block *block;  /* NULL after a failure */
    unsigned generation; /* of the process whose block it is */
    int error;           /* the errno value that ended it */
} recording;

static atomic_bool active;
static mutex lock;
/* Guarded by the lock. A child may inherit it in mid-change, so it never points to freed memory. */
static recording current;

static void drop_block(recording *self)
{
    trace_block *block = self->block;
    self->block = NULL;
    if (block)
        munmap(block, TRACE_BLOCK_SIZE);
}

/* Appends a block under a lock, and maps it. Its space is allocated first, so that a full disk is
 * an error here and not a signal later. Returns an errno value. */
static int claim_block(recording *self, int descriptor)
{
    struct stat file;
    while (flock(descriptor, LOCK_EX) != 0)
        if (errno != EINTR)
            return errno;
    if (fstat(descriptor, &file) != 0)
        return errno;
    if (file.st_dev != self->device || file.st_ino != self->inode)
        return ESTALE;

    off_t offset = (file.st_size + TRACE_BLOCK_SIZE - 1) / TRACE_BLOCK_SIZE * TRACE_BLOCK_SIZE;
    int error;
    while ((error = posix_fallocate(descriptor, offset, TRACE_BLOCK_SIZE)) == EINTR)
        continue;
    if (error)
        return error;
    trace_block *block =
        mmap(NULL, TRACE_BLOCK_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, offset);
    if (block == MAP_FAILED)
        return errno;
    block->version = TRACE_VERSION;
    memcpy(block->magic, TRACE_MAGIC, TRACE_MAGIC_SIZE);
    self->block = block;
    self->generation = forks.generation;
    return 0;
}

/* A mapping keeps the open file, and so its lock, alive after close(). */
static void unlock_and_close(int descriptor)
{
    flock(descriptor, LOCK_UN);
    close(descriptor);
}

static bool next_block(recording *self)
{
    UNCANCELLABLE;
    int callers_errno = errno;
    drop_block(self);
    int descriptor = open(self->path, O_RDWR | O_CLOEXEC);
    self->error = descriptor < 0 ? errno : claim_block(self, descriptor);
    if (descriptor >= 0)
        unlock_and_close(descriptor);
    errno = callers_errno;
    return !self->error;
}

/* Zeros are a first block that another process has just claimed. */
static bool starts_as_trace(int descriptor)
{
    static const char zeros[TRACE_MAGIC_SIZE + 1];
    char start[TRACE_MAGIC_SIZE + 1] = {0};
    if (pread(descriptor, start, sizeof start, 0) < 0)
        return false;
    return memcmp(start, zeros, sizeof start) == 0 ||
           (memcmp(start, TRACE_MAGIC, TRACE_MAGIC_SIZE) == 0 &&
            start[TRACE_MAGIC_SIZE] == TRACE_VERSION);
}

static bufpool_status start(recording *self, const char *path)
{
    struct stat file;
    if (stat(path, &file) == 0 && !S_ISREG(file.st_mode))
        return bufpool_error_set(BUFPOOL_INVALID, "cannot record to %s: not a regular file", path);
    int descriptor = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0666);
    if (descriptor < 0)
        return error_from_errno(errno, "record to", path);
    flock(descriptor, LOCK_EX);
    if (!starts_as_trace(descriptor)) {
        /* Left open: if this is a database, closing it would drop the process's locks on it. */
        flock(descriptor, LOCK_UN);
        return bufpool_error_set(
            BUFPOOL_EXISTS, "cannot record to %s: it holds something other than a trace", path);
    }

    int error;
    if (fstat(descriptor, &file) != 0 || !(self->path = realpath(path, NULL))) {
        error = errno;
    } else {
        self->device = file.st_dev;
        self->inode = file.st_ino;
        error = claim_block(self, descriptor);
    }
    unlock_and_close(descriptor);
    return error ? error_from_errno(error, "record to", path) : BUFPOOL_OK;
}

static void finish(recording *self)
{
    char *path = self->path;
    drop_block(self);
    *self = (recording){0};
    free(path);
}

bufpool_status trace_open(const char *path)
{
    UNCANCELLABLE;
    recording fresh = {0};
    mutex_take(&lock);
    bufpool_status status = start(&fresh, path);
    if (status == BUFPOOL_OK) {
        active = false;
        finish(&current);
        current = fresh;
        active = true;
    } else {
        finish(&fresh);
    }
    mutex_release(&lock);
    return status;
}

void trace_record(uint64_t file_identity, uint64_t page, size_t page_size, bool repeat)
{
    if (!atomic_load_explicit(&active, memory_order_relaxed))
        return;
    uint64_t details = (uint64_t)__builtin_ctzll(page_size | UINT64_C(1) << 63) << 48 |
                       (uint64_t)(repeat ? TRACE_FLAG_REPEAT : 0) << 56;
    mutex_take(&lock);
    if (active && (!current.block || current.generation != forks.generation ||
                   le64toh(current.block->count) >= TRACE_BLOCK_REQUESTS))
        active = next_block(&current);
    trace_block *block = current.block;
    if (block) {
        uint64_t count = le64toh(block->count);
        block->requests[count].file = htole64(file_identity);
        block->requests[count].page_and_details = htole64(BUFPOOL_PAGE_NUMBER(page) | details);
        /* Counted only once it is whole, in case the process is killed here. */
        __atomic_store_n(&block->count, htole64(count + 1), __ATOMIC_RELEASE);
    }
    mutex_release(&lock);
}

static bufpool_status outcome(const recording *self)
{
    return self->error ? error_from_errno(self->error, "record to", self->path) : BUFPOOL_OK;
}

bufpool_status trace_flush(void)
{
    mutex_take(&lock);
    bufpool_status status = outcome(&current);
    mutex_release(&lock);
    return status;
}

bufpool_status trace_close(void)
{
    mutex_take(&lock);
    bufpool_status status = outcome(&current);
    active = false;
    finish(&current);
    mutex_release(&lock);
    return status;
}
