#include "vfs/segmented/length.h"
#include "vfs/segmented/state.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

/* Looks by name, so that a segment is missed even if a descriptor of it is still open. */
static bufpool_status inspect(segmented_file *file, uint64_t segment, uint64_t *bytes)
{
    const char *folder = folder_path(file->folder);
    uint64_t start = segment * file->segment_size;
    uint64_t least = file->state.least_length > start ? file->state.least_length - start : 0;
    if (least > file->segment_size)
        least = file->segment_size;

    char name[24];
    snprintf(name, sizeof name, "%" PRIu64, segment);
    struct stat status;
    *bytes = 0;
    if (fstatat(folder_descriptor(file->folder), name, &status, 0) != 0) {
        if (errno != ENOENT)
            return folder_error(file->folder, errno, "measure", name);
        return least ? bufpool_error_set(BUFPOOL_CORRUPT, "segment %s/%s is missing", folder, name)
                     : BUFPOOL_OK;
    }
    *bytes = (uint64_t)status.st_size;
    if (!S_ISREG(status.st_mode))
        return bufpool_error_set(BUFPOOL_CORRUPT, "segment %s/%s is not a file", folder, name);
    if (*bytes < least || *bytes > file->segment_size)
        return bufpool_error_set(BUFPOOL_CORRUPT,
                                 "segment %s/%s is too %s: it has %" PRIu64
                                 " bytes and should have %" PRIu64,
                                 folder, name, *bytes < least ? "short" : "long", *bytes,
                                 *bytes < least ? least : file->segment_size);
    return BUFPOOL_OK;
}

static bufpool_status inspect_all(segmented_file *file)
{
    uint64_t length = 0;
    uint64_t bytes = file->segment_size;
    for (uint64_t segment = 0; segment < FOLDER_SEGMENTS && bytes == file->segment_size;
         segment++) {
        bufpool_status status = inspect(file, segment, &bytes);
        if (status != BUFPOOL_OK)
            return status;
        length += bytes;
    }
    file->length = length;
    return BUFPOOL_OK;
}

bufpool_status segmented_verify(segmented_file *file)
{
    file->length_is_current = false;
    bufpool_status status = segmented_load_state(file);
    while (status == BUFPOOL_OK) {
        uint64_t generation = file->state.generation;
        bufpool_status verdict = inspect_all(file);
        if (verdict != BUFPOOL_CORRUPT)
            return verdict;
        /* A writer that is shrinking the database changes the state first. */
        status = segmented_load_state(file);
        if (status == BUFPOOL_OK && file->state.generation == generation)
            return verdict;
    }
    return status;
}

bufpool_status segmented_length_of(segmented_file *file, uint64_t segment, uint64_t *bytes)
{
    *bytes = 0;
    bufpool_status status = segment < FOLDER_SEGMENTS
                                ? folder_length(file->folder, (uint16_t)segment, bytes)
                                : BUFPOOL_OK;
    return status == BUFPOOL_NOT_FOUND ? BUFPOOL_OK : status;
}

/* Starts from where the end last was, so that it usually takes one system call. */
bufpool_status segmented_measure(segmented_file *file)
{
    uint64_t segment = file->length / file->segment_size;
    uint64_t bytes;
    file->length_is_current = false;
    bufpool_status status = segmented_length_of(file, segment, &bytes);
    while (status == BUFPOOL_OK && bytes == file->segment_size)
        status = segmented_length_of(file, ++segment, &bytes);
    if (segment == file->length / file->segment_size)
        while (status == BUFPOOL_OK && bytes == 0 && segment > 0)
            status = segmented_length_of(file, --segment, &bytes);
    if (status != BUFPOOL_OK)
        return status;

    uint64_t length = segment * file->segment_size + bytes;
    if (length < file->state.least_length)
        status = segmented_load_state(file);
    if (status == BUFPOOL_OK && (length < file->state.least_length || bytes > file->segment_size))
        status = segmented_verify(file);
    else if (status == BUFPOOL_OK)
        file->length = length;
    file->length_is_current = status == BUFPOOL_OK;
    return status;
}

bufpool_status segmented_refresh(segmented_file *file)
{
    bufpool_status status = segmented_load_state(file);
    if (status == BUFPOOL_OK &&
        (!file->length_is_current || file->length < file->state.least_length))
        status = segmented_measure(file);
    return status;
}
