/* The state file, which gives a folder of segments two things that one file has by nature.
 *
 * Its least length tells damage from an interrupted write. It rises only after the segments are
 * synced, and falls, durably, before they shrink, so no crash leaves it above the true length.
 *
 * Its marks let a sync cover what other connections wrote and did not sync, as after a partial
 * checkpoint. They need not be durable: after a power loss the WAL is checkpointed from its start.
 */
#include "vfs/runtime.h"
#include "vfs/segmented_file.h"

#include <string.h>
#include <unistd.h>

#define READ_ATTEMPTS 20
#define MICROSECONDS_BETWEEN_ATTEMPTS 1000

static bufpool_status parent_status(segmented_file *file, int code, const char *action)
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
            return parent_status(file, code, "read");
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

static bufpool_status store_state(segmented_file *file, segment_state *state)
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
    return parent_status(file, code, "write");
}

static void set_mark(uint8_t *marks, uint64_t segment)
{
    marks[segment % STATE_MARKS / 8] |= (uint8_t)(1 << segment % 8);
}

static bool has_mark(const uint8_t *marks, uint64_t segment)
{
    return marks[segment % STATE_MARKS / 8] >> segment % 8 & 1;
}

bool segmented_is_marked(const segmented_file *file, uint64_t segment)
{
    return has_mark(file->marks, segment);
}

/* SQLite heeds no error between a partial checkpoint's last write and its relying on them all, so a
 * checkpoint's marks go to the state file beforehand. */
bufpool_status segmented_mark(segmented_file *file, uint64_t segment)
{
    if (file->checkpointing && !has_mark(file->marks, segment)) {
        bufpool_status status = segmented_load_state(file);
        segment_state state = file->state;
        set_mark(state.marks, segment);
        if (status == BUFPOOL_OK)
            status = store_state(file, &state);
        if (status != BUFPOOL_OK)
            return status;
    }
    set_mark(file->marks, segment);
    file->has_marks |= !file->checkpointing;
    return BUFPOOL_OK;
}

static void clear_marks(segmented_file *file)
{
    memset(file->marks, 0, sizeof file->marks);
    file->has_marks = file->changing = false;
}

static uint64_t segments_in(const segmented_file *file, uint64_t length)
{
    return (length + file->segment_size - 1) / file->segment_size;
}

/* Raises the least length to the true one, marking all that lies between: a writer that was killed
 * may have made those segments without a trace in the state. */
static void raise_least_length(const segmented_file *file, segment_state *state)
{
    if (file->length <= state->least_length)
        return;
    uint64_t count = segments_in(file, file->length);
    for (uint64_t segment = state->least_length / file->segment_size; segment < count; segment++)
        set_mark(state->marks, segment);
    state->entries_marked |= count > segments_in(file, state->least_length);
    state->least_length = file->length;
}

bufpool_status segmented_refresh(segmented_file *file)
{
    bufpool_status status = segmented_load_state(file);
    if (status == BUFPOOL_OK &&
        (!file->length_is_current || file->length < file->state.least_length))
        status = segmented_measure(file);
    return status;
}

bufpool_status segmented_announce_shrink(segmented_file *file, uint64_t length)
{
    bufpool_status status = segmented_refresh(file);
    segment_state state = file->state;
    if (state.least_length > length)
        state.least_length = length;
    if (status == BUFPOOL_OK)
        status = store_state(file, &state);
    /* A commit that was not followed by a sync shows that the user has turned syncing off. */
    if (status != BUFPOOL_OK || file->step == STEP_COMMITTED)
        return status;
    int code = file->state_file->pMethods->xSync(file->state_file, SQLITE_SYNC_NORMAL);
    return parent_status(file, code, "sync");
}

static bufpool_status sync_marked(segmented_file *file, const segment_state *state)
{
    uint64_t count = segments_in(file, file->length);
    for (uint64_t segment = 0; segment < count; segment++)
        if (has_mark(state->marks, segment))
            folder_mark_segment(file->folder, (uint16_t)segment);
    if (state->entries_marked)
        folder_mark_entries(file->folder);
    return folder_sync(file->folder);
}

bufpool_status segmented_sync(segmented_file *file)
{
    file->step = STEP_NONE;
    bufpool_status status = segmented_refresh(file);
    if (status != BUFPOOL_OK)
        return status;
    segment_state state = file->state;
    raise_least_length(file, &state);
    status = sync_marked(file, &state);
    if (status != BUFPOOL_OK)
        return status;
    clear_marks(file);
    return store_state(file, &(segment_state){.least_length = state.least_length});
}

void segmented_set_checkpointing(segmented_file *file, bool checkpointing)
{
    segmented_hand_over(file);
    clear_marks(file);
    file->checkpointing = checkpointing;
    file->length_is_current &= !checkpointing;
}

void segmented_hand_over(segmented_file *file)
{
    /* In a forked child the changes are the parent's, which hands them over itself. */
    if ((!file->has_marks && file->step == STEP_NONE) || file->forks != runtime.forks)
        return;
    bufpool_status status = segmented_refresh(file);
    segment_state state = file->state;
    /* With syncing off this is as durable as the data gets. */
    if (file->step != STEP_NONE)
        raise_least_length(file, &state);
    for (size_t i = 0; i < sizeof state.marks; i++)
        state.marks[i] |= file->marks[i];
    if (status == BUFPOOL_OK)
        status = store_state(file, &state);
    /* Nothing that SQLite promised to be durable depends on this, so a failure is only logged. */
    segmented_result(status, SQLITE_IOERR_WRITE);
    clear_marks(file);
    file->step = STEP_NONE;
}
