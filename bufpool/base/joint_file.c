#include "bufpool/base/joint_file.h"

#include "bufpool/base/mutex.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MOST_KEPT_FILES 2

/* Clear of the standard streams, and of the numbers that scripts redirect. */
#define LOWEST_KEPT_DESCRIPTOR 10

/* A new file may get both the descriptor's number and a deleted file's inode number. So a kept
 * descriptor is also known by its position, which pwrite and mmap neither use nor change. */
#define KEPT_POSITION 0x62756670

static struct kept_descriptor {
    char *path; /* NULL if the place is free */
    int number;
    dev_t device;
    ino_t inode;
} kept_descriptors[MOST_KEPT_FILES];

/* Held for a turn on a kept descriptor, whose file lock does not exclude this process's threads. */
static mutex kept_turn;

void joint_file_keep(const char *path, int flags)
{
    struct kept_descriptor *place = &kept_descriptors[kept_descriptors[0].path ? 1 : 0];
    struct stat file;
    if (geteuid() != 0 || stat(path, &file) != 0 || !S_ISREG(file.st_mode))
        return;
    int first = open(path, flags | O_CLOEXEC);
    if (first < 0)
        return;
    int number = lseek(first, KEPT_POSITION, SEEK_SET) == KEPT_POSITION
                     ? fcntl(first, F_DUPFD_CLOEXEC, LOWEST_KEPT_DESCRIPTOR)
                     : -1;
    close(first);
    if (number >= 0)
        *place = (struct kept_descriptor){strdup(path), number, file.st_dev, file.st_ino};
}

static bool is_still_open(const struct kept_descriptor *kept)
{
    struct stat file;
    return fstat(kept->number, &file) == 0 && file.st_dev == kept->device &&
           file.st_ino == kept->inode && file.st_nlink > 0 &&
           lseek(kept->number, 0, SEEK_CUR) == KEPT_POSITION;
}

static int find_kept(const char *path)
{
    for (size_t i = 0; i < MOST_KEPT_FILES; i++) {
        const struct kept_descriptor *kept = &kept_descriptors[i];
        if (kept->path && strcmp(kept->path, path) == 0 && is_still_open(kept))
            return kept->number;
    }
    return -1;
}

/* A kept descriptor is shared with other processes, so its lock must belong to the process and not
 * to the open file. The two kinds exclude each other. SQLite locks no file's first byte. */
static int lock_first_byte(const joint_file *self, short type)
{
    struct flock range = {.l_type = type, .l_whence = SEEK_SET, .l_len = 1};
    while (fcntl(self->descriptor, self->is_kept ? F_SETLKW : F_OFD_SETLKW, &range) != 0) {
        /* The kernel takes a process's threads for one, and so sees deadlocks that are none. */
        if (errno != EINTR && errno != EDEADLK)
            return errno;
        sched_yield();
    }
    return 0;
}

int joint_file_take(joint_file *self, const char *path, int flags)
{
    *self = (joint_file){.descriptor = open(path, flags | O_CLOEXEC, 0666)};
    if (self->descriptor < 0) {
        int refusal = errno;
        *self = (joint_file){.descriptor = find_kept(path), .is_kept = true};
        if (self->descriptor < 0)
            return refusal;
        mutex_take(&kept_turn);
    }
    int error = lock_first_byte(self, F_WRLCK);
    if (error)
        joint_file_release(self);
    return error;
}

void joint_file_unlock(const joint_file *self)
{
    (void)lock_first_byte(self, F_UNLCK);
    if (self->is_kept)
        mutex_release(&kept_turn);
}

/* Closing is not enough: a mapping, or a child that was forked meanwhile, would keep the lock. */
void joint_file_release(const joint_file *self)
{
    joint_file_unlock(self);
    if (!self->is_kept)
        close(self->descriptor);
}
