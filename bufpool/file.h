/* What other public calls need of files. Called without the pool lock. */
#ifndef BUFPOOL_FILE_H
#define BUFPOOL_FILE_H

#include "bufpool/eviction/admission.h"

/* Takes the lock, with the segment's length known. On failure the lock is not held. */
bufpool_status file_lock_space(bufpool_file *file, uint16_t segment);

/* With the lock: after pages have been written, evicts the overflow that was waiting for that.
 * Returns `status`, which is the writes'. */
bufpool_status file_finish_flush(bufpool_file *file, bufpool_status status);

/* Closes them all or, with a pinned page or a failed write, none. */
bufpool_status files_close_all(bufpool *pool);

/* With the lock, in a forked child: ends what the threads that it does not have were doing. */
void files_recover(bufpool *pool);

#endif
