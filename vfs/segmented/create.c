#include "vfs/segmented/create.h"
#include "bufpool/base/error.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define DRAFT SEGMENTED_MANIFEST ".new"
#define FILE_MODE 0644 /* as SQLite gives a new database */

static int lock_folder(segment_folder *folder, int operation)
{
    int result;
    do
        result = flock(folder_descriptor(folder), operation);
    while (result != 0 && errno == EINTR);
    return result;
}

void segmented_await_creation(segment_folder *folder)
{
    if (lock_folder(folder, LOCK_SH) == 0)
        lock_folder(folder, LOCK_UN);
}

static bool has_entry(segment_folder *folder, const char *name)
{
    return faccessat(folder_descriptor(folder), name, F_OK, 0) == 0;
}

/* The draft is made first, so a state file without it is someone else's. */
static bufpool_status require_unused(void *folder, const char *name, int segment)
{
    (void)segment;
    if (strcmp(name, DRAFT) == 0 || strcmp(name, "lost+found") == 0 ||
        (strcmp(name, SEGMENTED_STATE) == 0 && has_entry(folder, DRAFT)))
        return BUFPOOL_OK;
    return bufpool_error_set(BUFPOOL_INVALID,
                             "%s is not a segmented database: the folder has no manifest, and is "
                             "not empty",
                             folder_path(folder));
}

static bufpool_status sync_entries(segment_folder *folder)
{
    folder_mark_entries(folder);
    return folder_sync(folder);
}

static bufpool_status write_file(segment_folder *folder, const char *name, const void *data,
                                 size_t length)
{
    int descriptor = descriptors_open(folder_descriptor(folder), name,
                                      O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW, FILE_MODE);
    if (descriptor < 0)
        return folder_error(folder, errno, "create", name);
    errno = ENOSPC; /* what a short write means */
    bool written = pwrite(descriptor, data, length, 0) == (ssize_t)length && fsync(descriptor) == 0;
    int number = errno;
    close(descriptor);
    return written ? sync_entries(folder) : folder_error(folder, number, "write", name);
}

static bufpool_status populate(segment_folder *folder, uint64_t segment_size)
{
    char manifest[MANIFEST_MOST_BYTES];
    uint8_t state[STATE_BYTES];
    state_encode(&(segment_state){0}, state);
    int at = folder_descriptor(folder);

    bufpool_status status = folder_list(folder, require_unused, folder);
    if (status == BUFPOOL_OK)
        status = folder_sync_parent(folder);
    if (status == BUFPOOL_OK)
        status = write_file(folder, DRAFT, manifest, manifest_encode(segment_size, manifest));
    /* Without a manifest nobody has locked the state file, so closing it drops no lock. */
    if (status == BUFPOOL_OK)
        status = write_file(folder, SEGMENTED_STATE, state, sizeof state);
    if (status == BUFPOOL_OK && renameat(at, DRAFT, at, SEGMENTED_MANIFEST) != 0)
        status = folder_error(folder, errno, "create", SEGMENTED_MANIFEST);
    return status == BUFPOOL_OK ? sync_entries(folder) : status;
}

bufpool_status segmented_create(segment_folder *folder, uint64_t segment_size)
{
    if (has_entry(folder, SEGMENTED_MANIFEST))
        return BUFPOOL_OK;
    if (lock_folder(folder, LOCK_EX) != 0)
        return error_from_errno(errno, "lock the folder", folder_path(folder));
    bufpool_status status =
        has_entry(folder, SEGMENTED_MANIFEST) ? BUFPOOL_OK : populate(folder, segment_size);
    lock_folder(folder, LOCK_UN);
    return status;
}
