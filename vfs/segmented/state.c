#include "vfs/segmented/state.h"

#include <string.h>
#include <unistd.h>

#define READ_ATTEMPTS 20
#define MICROSECONDS_BETWEEN_ATTEMPTS 1000

bufpool_status segmented_parent_status(segmented_file *file, int code, const char *action)
{
    if (code == SQLITE_OK)
        return BUFPOOL_OK;
    return bufpool_error_set(code == SQLITE_FULL ? BUFPOOL_DISK_FULL : BUFPOOL_IO,
                             "cannot %s %s: %s", action, file->names, sqlite3_errstr(code));
}

bufpool_status segmented_load_state(segmented_file *file)
{
    /* A reader without a lock can catch a write half done, so a bad checksum is tried again. */
    for (int attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
        uint8_t bytes[STATE_BYTES];
        int code = file->state_file->pMethods->xRead(file->state_file, bytes, sizeof bytes, 0);
        if (code == SQLITE_IOERR_SHORT_READ)
            break;
        if (code != SQLITE_OK)
            return segmented_parent_status(file, code, "read");
        if (memcmp(bytes, file->state_bytes, sizeof bytes) == 0)
            return BUFPOOL_OK;
        segment_state state;
        if (state_decode(bytes, &state) &&
            state.least_length <= FOLDER_SEGMENTS * file->segment_size) {
            file->state = state;
            memcpy(file->state_bytes, bytes, sizeof bytes);
            return BUFPOOL_OK;
        }
        usleep(MICROSECONDS_BETWEEN_ATTEMPTS);
    }
    return bufpool_error_set(BUFPOOL_CORRUPT, "%s is damaged: it does not match its checksum",
                             file->names);
}

bufpool_status segmented_store_state(segmented_file *file, segment_state *state)
{
    if (state->least_length == file->state.least_length &&
        state->entries_marked == file->state.entries_marked &&
        memcmp(state->marks, file->state.marks, sizeof state->marks) == 0)
        return BUFPOOL_OK;
    uint8_t bytes[STATE_BYTES];
    state->generation = file->state.generation + 1;
    state_encode(state, bytes);
    int code = file->state_file->pMethods->xWrite(file->state_file, bytes, sizeof bytes, 0);
    if (code == SQLITE_OK) {
        file->state = *state;
        memcpy(file->state_bytes, bytes, sizeof bytes);
    }
    return segmented_parent_status(file, code, "write");
}

/* SQLite heeds no error between a partial checkpoint's last write and its relying on them all, so a
 * checkpoint's marks go to the state file beforehand. */
bufpool_status segmented_mark(segmented_file *file, uint64_t segment)
{
    if (file->checkpointing && !marks_have(file->marks, segment)) {
        bufpool_status status = segmented_load_state(file);
        segment_state state = file->state;
        marks_set(state.marks, segment);
        if (status == BUFPOOL_OK)
            status = segmented_store_state(file, &state);
        if (status != BUFPOOL_OK)
            return status;
    }
    marks_set(file->marks, segment);
    file->has_marks |= !file->checkpointing;
    return BUFPOOL_OK;
}

void segmented_clear_marks(segmented_file *file)
{
    memset(file->marks, 0, sizeof file->marks);
    file->has_marks = file->changing = false;
}
