/* Makes segments durable, in the order that state.h describes. Needs the lock that allows writing.
 */
#ifndef VFS_SEGMENTED_SYNC_H
#define VFS_SEGMENTED_SYNC_H

#include "vfs/segmented/file.h"

void segmented_set_checkpointing(segmented_file *file, bool checkpointing);
bufpool_status segmented_announce_shrink(segmented_file *file, uint64_t length);
bufpool_status segmented_sync(segmented_file *file);

/* Notes in the state file what was left unsynced, for whoever syncs next. */
void segmented_hand_over(segmented_file *file);

#endif
