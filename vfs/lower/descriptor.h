/* The descriptors under a handle, for what a VFS cannot express: reads from other threads, and
 * hints to the system. They are only borrowed: opening our own would cost the process its locks on
 * the file when it is closed. */
#ifndef VFS_LOWER_DESCRIPTOR_H
#define VFS_LOWER_DESCRIPTOR_H

#include "vfs/lower/lower_file.h"
#include "vfs/segmented/segmented.h"

/* Whether going to the descriptors is, for now, the same as going through the parent. */
bool descriptor_is_usable(const lower_file *lower);

/* The descriptor that holds the database's byte at `offset`. */
bool descriptor_borrow(const lower_file *lower, uint64_t offset, segmented_loan *loan);
void descriptor_return(const lower_file *lower, segmented_loan *loan);

/* Has the system start reading a range of the database into its own cache, or writing it out. */
void descriptor_start_io(const lower_file *lower, uint64_t offset, uint64_t length, bool writing);

#endif
