/* The I/O methods of a segmented database. Data goes to the segments; locks, shared memory and most
 * file controls go to the parent's handle on the state file. */
#ifndef VFS_SEGMENTED_METHODS_H
#define VFS_SEGMENTED_METHODS_H

#include "vfs/base/sqlite.h"

/* The methods that match those of the state file. */
const sqlite3_io_methods *segmented_methods(const sqlite3_file *state_file);

#endif
