/* Reads, writes and syncs the segments of a folder through the descriptor cache. */
#include "bufpool/store/folder.h"

#include "bufpool/base/cancel.h"
#include "bufpool/base/error.h"
#include "bufpool/base/sandbox.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define MARK_WORDS (FOLDER_SEGMENTS / 64)

struct segment_folder {
    int descriptor;
    uint32_t owner;
    bool read_only, has_model;
    struct stat model;

    char *path;

    _Atomic uint16_t slots[DESCRIPTOR_SLOTS]; /* where a segment's descriptor was last seen */

    /* What is not durable yet. A mark is set after its change and cleared before its sync. */
    atomic_bool entries_marked;
    atomic_uint creations_running; /* others can write to a new segment before it is marked */
    atomic_uint syncs_running;
    struct {
        _Atomic uint64_t due;
        _Atomic uint64_t
            ever; /* for a sync that overlaps another, and cannot trust a cleared mark */
    } marks[MARK_WORDS];
};

typedef struct segment_name {
    char text[8];
} segment_name;

static segment_name name_of(uint16_t segment)
{
    segment_name name;
    snprintf(name.text, sizeof name.text, "%u", segment);
    return name;
}

static int segment_of(const char *name)
{
    size_t digits = strspn(name, "0123456789");
    if (digits == 0 || digits > 5 || name[digits] || (digits > 1 && name[0] == '0'))
        return -1;
    long number = strtol(name, NULL, 10);
    return number < FOLDER_SEGMENTS ? (int)number : -1;
}

bufpool_status folder_error(const segment_folder *folder, int number, const char *action,
                            const char *name)
{
    char path[ERROR_MESSAGE_SIZE];
    snprintf(path, sizeof path, "%s/%s", folder->path, name);
    return error_from_errno(number, action, path);
}

static bufpool_status segment_error(const segment_folder *folder, const char *action,
                                    uint16_t segment)
{
    int number = errno;
    segment_name name = name_of(segment);
    return folder_error(folder, number, action, name.text);
}

static void free_folder(segment_folder *folder)
{
    free(folder->path);
    munmap(folder, sizeof *folder);
}

/* Mapped, so that the marks of segments that do not exist take no memory. */
bufpool_status folder_open(const char *path, segment_folder **out)
{
    size_t length = strlen(path);
    while (length > 1 && path[length - 1] == '/')
        length--;
    segment_folder *folder =
        mmap(NULL, sizeof *folder, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (folder == MAP_FAILED)
        return error_no_memory();
    folder->path = strndup(path, length);
    if (!folder->path) {
        free_folder(folder);
        return error_no_memory();
    }
    folder->descriptor = descriptors_open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY, 0);
    if (folder->descriptor < 0) {
        int number = errno;
        free_folder(folder);
        return error_from_errno(number, "open the folder", path);
    }
    folder->owner = descriptors_new_owner();
    *out = folder;
    return BUFPOOL_OK;
}

void folder_close(segment_folder *folder)
{
    UNCANCELLABLE;
    if (!folder)
        return;
    descriptors_forget(folder->owner);
    close(folder->descriptor);
    free_folder(folder);
}

void folder_set_read_only(segment_folder *folder)
{
    folder->read_only = true;
}

void folder_set_model(segment_folder *folder, const struct stat *model)
{
    folder->model = *model;
    folder->has_model = true;
}

const char *folder_path(const segment_folder *folder)
{
    return folder->path;
}

int folder_descriptor(const segment_folder *folder)
{
    return folder->descriptor;
}

bufpool_status folder_list(segment_folder *folder, folder_visitor *visit, void *context)
{
    UNCANCELLABLE;
    int descriptor = descriptors_open(folder->descriptor, ".", O_RDONLY | O_DIRECTORY, 0);
    DIR *entries = descriptor < 0 ? NULL : fdopendir(descriptor);
    if (!entries) {
        bufpool_status status = error_from_errno(errno, "list", folder->path);
        if (descriptor >= 0)
            close(descriptor);
        return status;
    }
    bufpool_status status = BUFPOOL_OK;
    while (status == BUFPOOL_OK) {
        errno = 0;
        const struct dirent *entry = readdir(entries);
        if (!entry) {
            if (errno)
                status = error_from_errno(errno, "list", folder->path);
            break;
        }
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            status = visit(context, entry->d_name, segment_of(entry->d_name));
    }
    closedir(entries);
    return status;
}

/* As SQLite does for a journal, this goes on without the permissions if they are refused. */
static void imitate_model(const segment_folder *folder, int descriptor)
{
    if (geteuid() == 0 && fchown(descriptor, folder->model.st_uid, folder->model.st_gid) != 0)
        return;
    fchmod(descriptor, folder->model.st_mode & 0777);
}

static int open_segment(segment_folder *folder, const char *name, bool create)
{
    /* O_NONBLOCK keeps a pipe with a segment's name from hanging the open. */
    int flags = (folder->read_only ? O_RDONLY : O_RDWR) | O_NONBLOCK;
    int descriptor = descriptors_open(folder->descriptor, name, flags, 0);
    if (descriptor >= 0)
        return descriptor;
    if (!create && (errno == EACCES || errno == EROFS))
        return descriptors_open(folder->descriptor, name, O_RDONLY | O_NONBLOCK, 0);
    if (!create || errno != ENOENT || folder->read_only)
        return -1;

    mode_t mode = folder->has_model ? folder->model.st_mode & 0777 : 0666;
    atomic_fetch_add(&folder->creations_running, 1);
    descriptor = descriptors_open(folder->descriptor, name, flags | O_CREAT, mode);
    folder_mark_entries(folder);
    atomic_fetch_sub(&folder->creations_running, 1);
    if (descriptor >= 0 && folder->has_model)
        imitate_model(folder, descriptor);
    return descriptor;
}

bufpool_status folder_borrow(segment_folder *folder, uint16_t segment, bool create,
                             descriptor_loan *loan)
{
    _Atomic uint16_t *slot = &folder->slots[segment % DESCRIPTOR_SLOTS];
    if (descriptors_find(atomic_load(slot), folder->owner, segment, loan))
        return BUFPOOL_OK;

    segment_name name = name_of(segment);
    int descriptor = open_segment(folder, name.text, create);
    if (descriptor < 0) {
        *loan = (descriptor_loan){.descriptor = -1, .slot = -1};
        return folder_error(folder, errno, "open", name.text);
    }
    descriptors_add(descriptor, folder->owner, segment, loan);
    if (loan->slot >= 0)
        atomic_store(slot, (uint16_t)loan->slot);
    return BUFPOOL_OK;
}

static ssize_t transfer_once(int descriptor, bool write, const struct iovec *parts, size_t count,
                             off_t offset)
{
    if (count == 1)
        return write ? pwrite(descriptor, parts->iov_base, parts->iov_len, offset)
                     : pread(descriptor, parts->iov_base, parts->iov_len, offset);
    int batch = count < IOV_MAX ? (int)count : IOV_MAX;
    return write ? pwritev(descriptor, parts, batch, offset)
                 : preadv(descriptor, parts, batch, offset);
}

/* Returns the bytes moved, or -1 with errno set. */
static ssize_t transfer(int descriptor, bool write, struct iovec *parts, size_t count, off_t offset)
{
    ssize_t total = 0;
    while (count > 0) {
        ssize_t moved = transfer_once(descriptor, write, parts, count, offset + total);
        if (moved < 0 && errno == EINTR)
            continue;
        if (moved == 0 && !write)
            break;
        if (moved == 0)
            errno = ENOSPC;
        if (moved <= 0)
            return -1;
        total += moved;
        for (; count > 0 && (size_t)moved >= parts->iov_len; parts++, count--)
            moved -= (ssize_t)parts->iov_len;
        if (count > 0)
            *parts = (struct iovec){(char *)parts->iov_base + moved, parts->iov_len - moved};
    }
    return total;
}

bufpool_status folder_read(segment_folder *folder, uint16_t segment, uint64_t offset,
                           struct iovec *parts, size_t count, size_t *bytes_read)
{
    UNCANCELLABLE;
    descriptor_loan loan;
    *bytes_read = 0;
    bufpool_status status = folder_borrow(folder, segment, false, &loan);
    if (status != BUFPOOL_OK)
        return status;
    ssize_t moved = transfer(loan.descriptor, false, parts, count, (off_t)offset);
    if (moved < 0)
        status = segment_error(folder, "read", segment);
    else
        *bytes_read = (size_t)moved;
    descriptors_release(&loan);
    return status;
}

bufpool_status folder_write(segment_folder *folder, uint16_t segment, bool create, uint64_t offset,
                            struct iovec *parts, size_t count)
{
    UNCANCELLABLE;
    descriptor_loan loan;
    bufpool_status status = folder_borrow(folder, segment, create, &loan);
    if (status != BUFPOOL_OK)
        return status;
    if (transfer(loan.descriptor, true, parts, count, (off_t)offset) < 0)
        status = segment_error(folder, "write", segment);
    folder_mark_segment(folder, segment);
    descriptors_release(&loan);
    return status;
}

bufpool_status folder_length(segment_folder *folder, uint16_t segment, uint64_t *bytes)
{
    descriptor_loan loan;
    *bytes = 0;
    bufpool_status status = folder_borrow(folder, segment, false, &loan);
    if (status != BUFPOOL_OK)
        return status;
    struct stat file;
    if (fstat(loan.descriptor, &file) != 0)
        status = segment_error(folder, "measure", segment);
    else
        *bytes = (uint64_t)file.st_size;
    descriptors_release(&loan);
    return status;
}

bufpool_status folder_set_length(segment_folder *folder, uint16_t segment, uint64_t bytes)
{
    UNCANCELLABLE;
    descriptor_loan loan;
    bufpool_status status = folder_borrow(folder, segment, true, &loan);
    if (status != BUFPOOL_OK)
        return status;
    while (status == BUFPOOL_OK && ftruncate(loan.descriptor, (off_t)bytes) != 0)
        if (errno != EINTR)
            status = segment_error(folder, "resize", segment);
    folder_mark_segment(folder, segment);
    descriptors_release(&loan);
    return status;
}

void folder_mark_segment(segment_folder *folder, uint16_t segment)
{
    uint64_t bit = UINT64_C(1) << segment % 64;
    if (!(atomic_load(&folder->marks[segment / 64].due) & bit)) {
        atomic_fetch_or(&folder->marks[segment / 64].ever, bit);
        atomic_fetch_or(&folder->marks[segment / 64].due, bit);
    }
}

void folder_mark_entries(segment_folder *folder)
{
    atomic_store(&folder->entries_marked, true);
}

static bufpool_status sync_segment(segment_folder *folder, uint16_t segment)
{
    descriptor_loan loan;
    bufpool_status status = folder_borrow(folder, segment, false, &loan);
    if (status != BUFPOOL_OK)
        return status;
    while (status == BUFPOOL_OK && fdatasync(loan.descriptor) != 0)
        if (errno != EINTR)
            status = segment_error(folder, "sync", segment);
    descriptors_release(&loan);
    return status;
}

/* EINVAL means that this file system has no such sync. */
static bufpool_status sync_entries(int descriptor, const char *action, const char *path)
{
    while (fsync(descriptor) != 0 && errno != EINVAL)
        if (errno != EINTR)
            return error_from_errno(errno, action, path);
    return BUFPOOL_OK;
}

static uint16_t lowest_marked(unsigned word, uint64_t marks)
{
    return (uint16_t)(word * 64 + (unsigned)__builtin_ctzll(marks));
}

/* Starts writing every marked segment but the first, so that their syncs wait for the disk together
 * and not one after another. It is only a hint: the syncs report any failure. */
static void start_writeback(segment_folder *folder)
{
    bool is_first = true;
    for (unsigned word = 0; word < MARK_WORDS; word++)
        for (uint64_t due = atomic_load(&folder->marks[word].due); due; due &= due - 1) {
            descriptor_loan loan;
            if (!is_first &&
                folder_borrow(folder, lowest_marked(word, due), false, &loan) == BUFPOOL_OK) {
                sync_file_range(loan.descriptor, 0, 0, SYNC_FILE_RANGE_WRITE);
                descriptors_release(&loan);
            }
            is_first = false;
        }
}

static bufpool_status sync_marked(segment_folder *folder, bool overlapping)
{
    for (unsigned word = 0; word < MARK_WORDS; word++) {
        uint64_t due =
            atomic_load(overlapping ? &folder->marks[word].ever : &folder->marks[word].due);
        for (; due; due &= due - 1) {
            uint16_t segment = lowest_marked(word, due);
            if (!overlapping)
                atomic_fetch_and(&folder->marks[word].due, ~(UINT64_C(1) << segment % 64));
            bufpool_status status = sync_segment(folder, segment);
            if (status != BUFPOOL_OK) {
                folder_mark_segment(folder, segment);
                return status;
            }
        }
    }
    if (!overlapping && !atomic_load(&folder->creations_running) &&
        !atomic_exchange(&folder->entries_marked, false))
        return BUFPOOL_OK;
    bufpool_status status = sync_entries(folder->descriptor, "sync the folder", folder->path);
    if (status != BUFPOOL_OK)
        folder_mark_entries(folder);
    return status;
}

bufpool_status folder_sync(segment_folder *folder)
{
    UNCANCELLABLE;
    if (!sandbox_is_on())
        start_writeback(folder);
    bool overlapping = atomic_fetch_add(&folder->syncs_running, 1) > 0;
    bufpool_status status = sync_marked(folder, overlapping);
    atomic_fetch_sub(&folder->syncs_running, 1);

    int number = status == BUFPOOL_OK ? descriptors_take_close_error(folder->owner) : 0;
    return number ? error_from_errno(number, "close a segment of", folder->path) : status;
}

bufpool_status folder_sync_parent(segment_folder *folder)
{
    UNCANCELLABLE;
    int parent = descriptors_open(folder->descriptor, "..", O_RDONLY | O_DIRECTORY, 0);
    if (parent < 0) /* A parent that we may not list cannot be synced, by SQLite either. */
        return errno == EACCES ? BUFPOOL_OK : folder_error(folder, errno, "open", "..");
    bufpool_status status = sync_entries(parent, "sync the parent of", folder->path);
    close(parent);
    return status;
}
