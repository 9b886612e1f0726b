/* Opens a segmented database, and refuses one that is damaged before anything is changed. */
#include "vfs/segmented/segmented.h"
#include "bufpool/base/cancel.h"
#include "bufpool/base/error.h"
#include "vfs/segmented/create.h"
#include "vfs/segmented/length.h"
#include "vfs/segmented/methods.h"
#include "vfs/segmented/names.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#define SIZE_PARAMETER "segment_size"

bool segmented_claims(const char *name, bool is_local)
{
    struct stat status;
    return sqlite3_uri_parameter(name, SIZE_PARAMETER) ||
           (stat(name, &status) == 0 && S_ISDIR(status.st_mode) &&
            (is_local || segmented_has_manifest(name, strlen(name))));
}

int segmented_file_size(const sqlite3_vfs *parent)
{
    return (int)sizeof(segmented_file) + parent->szOsFile;
}

static bufpool_status open_folder(segmented_file *file, const char *name, bool create)
{
    struct stat status;
    if (stat(name, &status) != 0) {
        if (create && mkdir(name, 0777) != 0 && errno != EEXIST)
            return error_from_errno(errno, "create the folder", name);
    } else if (!S_ISDIR(status.st_mode)) {
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "%s is a plain file, so it cannot have a segment_size: make a "
                                 "segmented copy with bufpool convert",
                                 name);
    }
    return folder_open(name, &file->folder);
}

static int open_manifest(segment_folder *folder)
{
    return descriptors_open(folder_descriptor(folder), SEGMENTED_MANIFEST, O_RDONLY | O_NONBLOCK,
                            0);
}

static bufpool_status read_manifest(segmented_file *file)
{
    const char *path = folder_path(file->folder);
    int descriptor = open_manifest(file->folder);
    if (descriptor < 0 && errno == ENOENT) {
        segmented_await_creation(file->folder);
        descriptor = open_manifest(file->folder);
    }
    if (descriptor < 0 && errno == ENOENT)
        return bufpool_error_set(
            BUFPOOL_INVALID, "%s is not a segmented database: the folder has no manifest", path);
    if (descriptor < 0)
        return folder_error(file->folder, errno, "open", SEGMENTED_MANIFEST);

    char text[MANIFEST_MOST_BYTES];
    ssize_t length = pread(descriptor, text, sizeof text, 0);
    int number = errno;
    close(descriptor);
    if (length < 0)
        return folder_error(file->folder, number, "read", SEGMENTED_MANIFEST);
    return manifest_decode(text, (size_t)length, path, &file->segment_size);
}

static bufpool_status open_layout(segmented_file *file, const char *name, int flags)
{
    const char *text = sqlite3_uri_parameter(name, SIZE_PARAMETER);
    bool create = text && (flags & SQLITE_OPEN_CREATE);
    uint64_t wanted = 0;
    bufpool_status status = text ? segment_size_parse(text, &wanted) : BUFPOOL_OK;
    if (status == BUFPOOL_OK)
        status = open_folder(file, name, create);
    if (status == BUFPOOL_OK && create)
        status = segmented_create(file->folder, wanted);
    if (status == BUFPOOL_OK)
        status = read_manifest(file);
    if (status == BUFPOOL_OK && text && wanted != file->segment_size)
        status = bufpool_error_set(BUFPOOL_INVALID,
                                   "segment_size=%s conflicts with %s, whose segments have %" PRIu64
                                   " bytes",
                                   text, name, file->segment_size);
    return status;
}

/* The state file's name carries the database's URI parameters, some of which are the parent's. */
static bufpool_status make_names(segmented_file *file, const char *name)
{
    int count = 0;
    while (sqlite3_uri_key(name, count))
        count++;
    const char **parameters = sqlite3_malloc64((2 * (size_t)count + 1) * sizeof *parameters);
    const char *folder = folder_path(file->folder);
    char *state = sqlite3_mprintf("%s/" SEGMENTED_STATE, folder);
    char *journal = sqlite3_mprintf("%s/" SEGMENTED_JOURNAL, folder);
    char *wal = sqlite3_mprintf("%s/" SEGMENTED_WAL, folder);
    if (parameters && state && journal && wal) {
        for (int i = 0; i < count; i++) {
            parameters[2 * i] = sqlite3_uri_key(name, i);
            parameters[2 * i + 1] = sqlite3_uri_parameter(name, parameters[2 * i]);
        }
        file->names = sqlite3_create_filename(state, journal, wal, count, parameters);
    }
    sqlite3_free(wal);
    sqlite3_free(journal);
    sqlite3_free(state);
    sqlite3_free(parameters);
    return file->names ? BUFPOOL_OK : error_no_memory();
}

static bufpool_status open_state(segmented_file *file, sqlite3_vfs *parent, int *flags)
{
    if (strlen(sqlite3_filename_journal(file->names)) > (size_t)parent->mxPathname)
        return bufpool_error_set(BUFPOOL_INVALID, "the path is too long: %s", file->names);
    struct stat status;
    if (fstatat(folder_descriptor(file->folder), SEGMENTED_STATE, &status, 0) != 0)
        return errno == ENOENT ? bufpool_error_set(BUFPOOL_CORRUPT, "%s is missing", file->names)
                               : error_from_errno(errno, "open", file->names);
    if (!S_ISREG(status.st_mode))
        return bufpool_error_set(BUFPOOL_CORRUPT, "%s is not a file", file->names);
    folder_set_model(file->folder, &status);

    int wanted = *flags & ~(SQLITE_OPEN_CREATE | SQLITE_OPEN_EXCLUSIVE);
    int code = parent->xOpen(parent, file->names, file->state_file, wanted, flags);
    if (code == SQLITE_NOMEM || code == SQLITE_IOERR_NOMEM)
        return error_no_memory();
    if (code != SQLITE_OK)
        return bufpool_error_set(BUFPOOL_IO, "cannot open %s: %s", file->names,
                                 sqlite3_errstr(code));
    if (*flags & SQLITE_OPEN_READONLY)
        folder_set_read_only(file->folder);
    return BUFPOOL_OK;
}

int segmented_open(sqlite3_vfs *parent, const char *name, sqlite3_file *base, int flags,
                   int *out_flags)
{
    segmented_file *file = (segmented_file *)base;
    memset(file, 0, (size_t)segmented_file_size(parent));
    file->state_file = (sqlite3_file *)(file + 1);
    state_encode(&file->state, file->state_bytes);

    UNCANCELLABLE; /* others may be waiting for this thread to create the database */
    bufpool_status status = open_layout(file, name, flags);
    if (status == BUFPOOL_OK)
        status = make_names(file, name);
    if (status == BUFPOOL_OK)
        status = open_state(file, parent, &flags);
    if (status == BUFPOOL_OK)
        status = segmented_verify(file);
    if (status != BUFPOOL_OK) {
        /* Stock SQLite opens any folder that it is only to read, and fails at the first read. */
        bool foreign = file->folder && (flags & SQLITE_OPEN_READONLY) &&
                       faccessat(folder_descriptor(file->folder), SEGMENTED_MANIFEST, F_OK, 0) != 0;
        int code = segmented_result(status, foreign ? SQLITE_IOERR_READ : SQLITE_CANTOPEN);
        segmented_release(file);
        return code;
    }
    base->pMethods = segmented_methods(file->state_file);
    if (out_flags)
        *out_flags = flags;
    return SQLITE_OK;
}

bool segmented_identify(sqlite3_file *file, struct stat *status)
{
    int folder = segmented_folder_descriptor(file);
    struct stat state;
    if (fstat(folder, status) != 0 || fstatat(folder, SEGMENTED_STATE, &state, 0) != 0)
        return false;
    status->st_ino = state.st_ino;
    return true;
}

sqlite3_file *segmented_lock_file(sqlite3_file *file)
{
    return segmented_file_of(file)->state_file;
}

int segmented_folder_descriptor(sqlite3_file *file)
{
    return folder_descriptor(segmented_file_of(file)->folder);
}

uint64_t segmented_segment_size(sqlite3_file *file)
{
    return segmented_file_of(file)->segment_size;
}

bool segmented_borrow(sqlite3_file *base, uint64_t offset, segmented_loan *loan)
{
    const segmented_file *file = segmented_file_of(base);
    uint64_t segment = offset / file->segment_size;
    if (segment >= FOLDER_SEGMENTS ||
        folder_borrow(file->folder, (uint16_t)segment, false, &loan->token) != BUFPOOL_OK)
        return false;
    loan->descriptor = loan->token.descriptor;
    loan->offset = offset % file->segment_size;
    loan->length = file->segment_size - loan->offset;
    return true;
}

void segmented_return(segmented_loan *loan)
{
    descriptors_release(&loan->token);
}
