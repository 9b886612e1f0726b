/* What the pool as a whole does to all of its files. Called without the pool lock. */
#ifndef BUFPOOL_FILE_H
#define BUFPOOL_FILE_H

#include "bufpool/core.h"

/* Closes them all or, with a pinned page or a failed write, none. */
bufpool_status files_close_all(bufpool *pool);

/* In a forked child. */
void files_forget_io(bufpool *pool);

#endif
