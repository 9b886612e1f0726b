#include "vfs/segmented/change.h"
#include "vfs/base/runtime.h"
#include "vfs/segmented/length.h"
#include "vfs/segmented/state.h"
#include "vfs/segmented/sync.h"

static bufpool_status set_length(segmented_file *file, uint64_t segment, uint64_t bytes)
{
    bufpool_status status = segmented_mark(file, segment);
    return status == BUFPOOL_OK ? folder_set_length(file->folder, (uint16_t)segment, bytes)
                                : status;
}

static bufpool_status empty_if_beyond_end(void *context, const char *name, int segment)
{
    (void)name;
    segmented_file *file = context;
    if (segment < 0 || (uint64_t)segment <= file->length / file->segment_size)
        return BUFPOOL_OK;
    uint64_t bytes;
    bufpool_status status = segmented_length_of(file, (uint64_t)segment, &bytes);
    return status == BUFPOOL_OK && bytes ? set_length(file, (uint64_t)segment, 0) : status;
}

static bufpool_status prepare_change(segmented_file *file, uint64_t end)
{
    if (file->cut_off)
        return bufpool_error_set(BUFPOOL_IO, "%s was cut off", folder_path(file->folder));
    file->forks = forks.generation;
    if (end > FOLDER_SEGMENTS * file->segment_size)
        return bufpool_error_set(BUFPOOL_DISK_FULL,
                                 "%s has reached the limit of %d segments: copy it to a larger "
                                 "segment size with bufpool convert",
                                 folder_path(file->folder), FOLDER_SEGMENTS);
    if (file->changing && file->length_is_current)
        return BUFPOOL_OK;
    /* The state is read afresh, so that a damaged segment is never taken for the end, and then
     * padded, or what lies beyond it emptied. */
    bufpool_status status = segmented_refresh(file);
    file->changing = status == BUFPOOL_OK && file->swept;
    if (status != BUFPOOL_OK || file->swept)
        return status;

    /* A power loss can leave unsynced segments beyond the end, which growth would take for data. */
    status = folder_list(file->folder, empty_if_beyond_end, file);
    file->swept = status == BUFPOOL_OK;
    return status;
}

/* Makes every segment before `segment` full. */
static bufpool_status fill_up_to(segmented_file *file, uint64_t segment)
{
    for (uint64_t next = file->length / file->segment_size; next < segment; next++) {
        bufpool_status status = set_length(file, next, file->segment_size);
        if (status != BUFPOOL_OK)
            return status;
        file->length = (next + 1) * file->segment_size;
    }
    return BUFPOOL_OK;
}

/* A write near the end of a segment that was cut short would hide the damage behind zeros. */
static bufpool_status check_still_full(segmented_file *file, uint64_t segment)
{
    if (segment >= file->length / file->segment_size || marks_have(file->marks, segment))
        return BUFPOOL_OK;
    uint64_t bytes;
    bufpool_status status = segmented_length_of(file, segment, &bytes);
    if (status != BUFPOOL_OK || bytes == file->segment_size)
        return status;
    return segmented_verify(file);
}

bufpool_status segmented_write(segmented_file *file, const void *data, size_t amount,
                               uint64_t offset)
{
    file->step = STEP_NONE;
    bufpool_status status = prepare_change(file, offset + amount);
    while (status == BUFPOOL_OK && amount > 0) {
        uint64_t segment = offset / file->segment_size;
        uint64_t within = offset % file->segment_size;
        size_t part = amount < file->segment_size - within ? amount : file->segment_size - within;
        status = check_still_full(file, segment);
        if (status == BUFPOOL_OK)
            status = fill_up_to(file, segment);
        if (status == BUFPOOL_OK)
            status = segmented_mark(file, segment);
        if (status != BUFPOOL_OK)
            break;
        bool is_new = segment * file->segment_size >= file->length;
        status = folder_write(file->folder, (uint16_t)segment, is_new, within,
                              &(struct iovec){(void *)data, part}, 1);
        data = (const char *)data + part;
        amount -= part;
        offset += part;
        if (status == BUFPOOL_OK && offset > file->length)
            file->length = offset;
    }
    if (status != BUFPOOL_OK)
        file->length_is_current = false;
    return status;
}

static bufpool_status shrink(segmented_file *file, uint64_t length)
{
    bufpool_status status = segmented_announce_shrink(file, length);
    while (status == BUFPOOL_OK && file->length > length) {
        uint64_t segment = (file->length - 1) / file->segment_size;
        uint64_t start = segment * file->segment_size;
        uint64_t kept = length > start ? length - start : 0;
        status = set_length(file, segment, kept);
        if (status == BUFPOOL_OK)
            file->length = start + kept;
    }
    return status;
}

static bufpool_status grow(segmented_file *file, uint64_t length)
{
    bufpool_status status = fill_up_to(file, length / file->segment_size);
    if (status == BUFPOOL_OK && length > file->length)
        status = set_length(file, length / file->segment_size, length % file->segment_size);
    if (status == BUFPOOL_OK)
        file->length = length;
    return status;
}

bufpool_status segmented_truncate(segmented_file *file, uint64_t length)
{
    bufpool_status status = prepare_change(file, length);
    if (status == BUFPOOL_OK)
        status = length < file->length ? shrink(file, length) : grow(file, length);
    file->length_is_current = status == BUFPOOL_OK;
    file->step = status == BUFPOOL_OK ? STEP_TRUNCATED : STEP_NONE;
    return status;
}
