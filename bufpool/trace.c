#include "bufpool/trace.h"

#include "bufpool/base/cancel.h"
#include "bufpool/base/error.h"
#include "bufpool/base/joint_file.h"
#include "bufpool/base/mutex.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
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

/* With the file's lock, appends a block and maps it. Its space is allocated first, so that a full
 * disk is an error here and not a signal later. Returns an errno value. */
static int claim_block(recording *self, int descriptor)
{
    struct stat file;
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

static bool next_block(recording *self)
{
    UNCANCELLABLE;
    int callers_errno = errno;
    drop_block(self);
    joint_file turn;
    self->error = joint_file_take(&turn, self->path, O_RDWR);
    if (!self->error) {
        self->error = claim_block(self, turn.descriptor);
        joint_file_release(&turn);
    }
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
    joint_file turn;
    int error = joint_file_take(&turn, path, O_RDWR | O_CREAT);
    if (error)
        return error_from_errno(error, "record to", path);
    if (!starts_as_trace(turn.descriptor)) {
        joint_file_unlock(&turn);
        return bufpool_error_set(
            BUFPOOL_EXISTS, "cannot record to %s: it holds something other than a trace", path);
    }

    self->path = turn.is_kept ? strdup(path) : realpath(path, NULL);
    if (!self->path || fstat(turn.descriptor, &file) != 0) {
        error = errno;
    } else {
        self->device = file.st_dev;
        self->inode = file.st_ino;
        error = claim_block(self, turn.descriptor);
    }
    joint_file_release(&turn);
    return error ? error_from_errno(error, "record to", path) : BUFPOOL_OK;
}

static void finish(recording *self)
{
    char *path = self->path;
    drop_block(self);
    *self = (recording){0};
    free(path);
}

void trace_keep(const char *path)
{
    joint_file_keep(path, O_RDWR);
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
