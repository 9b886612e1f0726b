/* The program's own definitions of libc's functions take their place in every library. */
#undef _FORTIFY_SOURCE
#include "tests/durability/intercept.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#pragma GCC visibility push(default)

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static io_watcher *_Atomic current_watcher;
static char watched[PATH_MAX];
static _Thread_local bool inside_watcher;

static void *_Atomic next_fstatat;

static int real_fstatat(int folder, const char *name, struct stat64 *status, int flags)
{
    if (!next_fstatat)
        next_fstatat = dlsym(RTLD_NEXT, "fstatat64");
    int (*call)(int, const char *, struct stat64 *, int) = next_fstatat;
    return call(folder, name, status, flags);
}

void intercept_watch(const char *folder, io_watcher *watcher)
{
    pthread_mutex_lock(&lock);
    snprintf(watched, sizeof watched, "%s", watcher ? folder : "");
    current_watcher = watcher;
    pthread_mutex_unlock(&lock);
}

bool path_ends_with(const char *path, const char *suffix)
{
    size_t length = strlen(path);
    return length >= strlen(suffix) && strcmp(path + length - strlen(suffix), suffix) == 0;
}

static void resolve(int descriptor, const char *name, char path[PATH_MAX])
{
    ssize_t length = 0;
    if (name[0] != '/') {
        char link[32];
        snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
        length = readlink(link, path, PATH_MAX / 2);
    }
    length = length < 0 ? 0 : length;
    snprintf(path + length, PATH_MAX / 2, "%s%s", name[0] && length ? "/" : "", name);
}

/* Shows the watcher a call on `name` in the folder `descriptor`, or with "" on the descriptor. */
static bool refused(int descriptor, const char *name, io_call call)
{
    if (!current_watcher || inside_watcher)
        return false;
    int saved = errno;
    char path[PATH_MAX];
    resolve(descriptor, name, path);
    call.path = path;
    pthread_mutex_lock(&lock);
    inside_watcher = true;
    bool is_watched = current_watcher && strncmp(path, watched, strlen(watched)) == 0;
    int error = is_watched ? current_watcher(&call) : 0;
    inside_watcher = false;
    pthread_mutex_unlock(&lock);
    errno = error ? error : saved;
    return error != 0;
}

static int open_file(int folder, const char *name, int flags, va_list arguments)
{
    mode_t mode = flags & O_CREAT ? va_arg(arguments, mode_t) : 0;
    bool creates = (flags & O_CREAT) && current_watcher && faccessat(folder, name, F_OK, 0) != 0;
    if (refused(folder, name, (io_call){.kind = creates ? IO_CREATE : IO_OPEN}))
        return -1;
    return (int)syscall(SYS_openat, folder, name, flags, mode);
}

int open64(const char *name, int flags, ...)
{
    va_list arguments;
    va_start(arguments, flags);
    int descriptor = open_file(AT_FDCWD, name, flags, arguments);
    va_end(arguments);
    return descriptor;
}

int openat64(int folder, const char *name, int flags, ...)
{
    va_list arguments;
    va_start(arguments, flags);
    int descriptor = open_file(folder, name, flags, arguments);
    va_end(arguments);
    return descriptor;
}

int fstatat64(int folder, const char *name, struct stat64 *status, int flags)
{
    if (refused(folder, name, (io_call){.kind = IO_STAT}))
        return -1;
    return real_fstatat(folder, name, status, flags);
}

int fstat64(int descriptor, struct stat64 *status)
{
    return fstatat64(descriptor, "", status, AT_EMPTY_PATH);
}

ssize_t preadv64(int descriptor, const struct iovec *parts, int count, off64_t offset)
{
    if (refused(descriptor, "", (io_call){.kind = IO_READ, .offset = (uint64_t)offset}))
        return -1;
    return syscall(SYS_preadv, descriptor, parts, count, offset, 0);
}

ssize_t pread64(int descriptor, void *data, size_t length, off64_t offset)
{
    return preadv64(descriptor, &(struct iovec){data, length}, 1, offset);
}

ssize_t pwrite64(int descriptor, const void *data, size_t length, off64_t offset)
{
    io_call call = {.kind = IO_WRITE, .data = data, .length = length, .offset = (uint64_t)offset};
    if (!refused(descriptor, "", call))
        return syscall(SYS_pwrite64, descriptor, data, length, offset);
    int error = errno;
    syscall(SYS_pwrite64, descriptor, data, length / 1024 * 512, offset);
    errno = error;
    return -1;
}

/* Writes only the first part, which callers must be ready for. */
ssize_t pwritev64(int descriptor, const struct iovec *parts, int count, off64_t offset)
{
    return count > 0 ? pwrite64(descriptor, parts->iov_base, parts->iov_len, offset) : 0;
}

int ftruncate64(int descriptor, off64_t length)
{
    if (refused(descriptor, "", (io_call){.kind = IO_TRUNCATE, .offset = (uint64_t)length}))
        return -1;
    return (int)syscall(SYS_ftruncate, descriptor, length);
}

int fsync(int descriptor)
{
    return refused(descriptor, "", (io_call){.kind = IO_SYNC}) ? -1 : 0;
}

int fdatasync(int descriptor)
{
    return fsync(descriptor);
}

int mkdir(const char *name, mode_t mode)
{
    return refused(AT_FDCWD, name, (io_call){.kind = IO_MKDIR}) ? -1
                                                                : mkdirat(AT_FDCWD, name, mode);
}

int unlink(const char *name)
{
    return refused(AT_FDCWD, name, (io_call){.kind = IO_UNLINK}) ? -1 : unlinkat(AT_FDCWD, name, 0);
}

int renameat(int from_folder, const char *from, int to_folder, const char *to)
{
    char new_path[PATH_MAX];
    resolve(to_folder, to, new_path);
    if (refused(from_folder, from, (io_call){.kind = IO_RENAME, .new_path = new_path}))
        return -1;
    return (int)syscall(SYS_renameat2, from_folder, from, to_folder, to, 0);
}
