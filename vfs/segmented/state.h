/* The state file, which gives a folder of segments two things that one file has by nature.
 *
 * Its least length tells damage from an interrupted write. It rises only after the segments are
 * synced, and falls, durably, before they shrink, so no crash leaves it above the true length.
 *
 * Its marks let a sync cover what other connections wrote and did not sync, as after a partial
 * checkpoint. They need not be durable: after a power loss the WAL is checkpointed from its start.
 *
 * All but loading need the lock that allows writing the database. */
#ifndef VFS_SEGMENTED_STATE_H
#define VFS_SEGMENTED_STATE_H

#include "vfs/segmented/file.h"

static inline void marks_set(uint8_t *marks, uint64_t segment)
{
    marks[segment % STATE_MARKS / 8] |= (uint8_t)(1 << segment % 8);
}

static inline bool marks_have(const uint8_t *marks, uint64_t segment)
{
    return marks[segment % STATE_MARKS / 8] >> segment % 8 & 1;
}

bufpool_status segmented_load_state(segmented_file *file);
bufpool_status segmented_store_state(segmented_file *file, segment_state *state);

/* Call before changing the segment. */
bufpool_status segmented_mark(segmented_file *file, uint64_t segment);
void segmented_clear_marks(segmented_file *file);

/* The status for what the parent answered when asked to do `action` to the state file. */
bufpool_status segmented_parent_status(segmented_file *file, int code, const char *action);

#endif
