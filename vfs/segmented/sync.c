#include "vfs/segmented/sync.h"
#include "vfs/base/runtime.h"
#include "vfs/segmented/length.h"
#include "vfs/segmented/state.h"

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
        marks_set(state->marks, segment);
    state->entries_marked |= count > segments_in(file, state->least_length);
    state->least_length = file->length;
}

bufpool_status segmented_announce_shrink(segmented_file *file, uint64_t length)
{
    bufpool_status status = segmented_refresh(file);
    segment_state state = file->state;
    if (state.least_length > length)
        state.least_length = length;
    if (status == BUFPOOL_OK)
        status = segmented_store_state(file, &state);
    /* A commit that was not followed by a sync shows that the user has turned syncing off. */
    if (status != BUFPOOL_OK || file->step == STEP_COMMITTED)
        return status;
    int code = file->state_file->pMethods->xSync(file->state_file, SQLITE_SYNC_NORMAL);
    return segmented_parent_status(file, code, "sync");
}

static bufpool_status sync_marked(segmented_file *file, const segment_state *state)
{
    uint64_t count = segments_in(file, file->length);
    for (uint64_t segment = 0; segment < count; segment++)
        if (marks_have(state->marks, segment))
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
    segmented_clear_marks(file);
    return segmented_store_state(file, &(segment_state){.least_length = state.least_length});
}

void segmented_set_checkpointing(segmented_file *file, bool checkpointing)
{
    segmented_hand_over(file);
    segmented_clear_marks(file);
    file->checkpointing = checkpointing;
    file->length_is_current &= !checkpointing;
}

void segmented_hand_over(segmented_file *file)
{
    /* In a forked child the changes are the parent's, which hands them over itself. */
    if ((!file->has_marks && file->step == STEP_NONE) || file->forks != forks.generation)
        return;
    bufpool_status status = segmented_refresh(file);
    segment_state state = file->state;
    /* With syncing off this is as durable as the data gets. */
    if (file->step != STEP_NONE)
        raise_least_length(file, &state);
    for (size_t i = 0; i < sizeof state.marks; i++)
        state.marks[i] |= file->marks[i];
    if (status == BUFPOOL_OK)
        status = segmented_store_state(file, &state);
    /* Nothing that SQLite promised to be durable depends on this, so a failure is only logged. */
    segmented_result(status, SQLITE_IOERR_WRITE);
    segmented_clear_marks(file);
    file->step = STEP_NONE;
}
