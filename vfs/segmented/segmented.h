/* The segmented layout as a sqlite3_file, which the pool sits on just as it does on a plain file
 * of the parent VFS. Nothing here caches pages. Failures are logged with sqlite3_log, and their
 * message is left in bufpool_error_message(). */
#ifndef VFS_SEGMENTED_SEGMENTED_H
#define VFS_SEGMENTED_SEGMENTED_H

#include "bufpool/store/descriptors.h"
#include "vfs/base/sqlite.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>

/* Whether opening this main database is the segmented layout's job: its path is a folder, or its
 * URI has segment_size. Unless the name `is_local` for certain, the folder must have a manifest. */
bool segmented_claims(const char *name, bool is_local);

/* The bytes that segmented_open needs at `file`. */
int segmented_file_size(const sqlite3_vfs *parent);

/* As xOpen, for a main database that segmented_claims. */
int segmented_open(sqlite3_vfs *parent, const char *name, sqlite3_file *file, int flags,
                   int *out_flags);

/* The status of the open folder, but with the inode of the state file, which has the locks and so
 * identifies the database. */
bool segmented_identify(sqlite3_file *file, struct stat *status);

/* The parent's handle on the state file. */
sqlite3_file *segmented_lock_file(sqlite3_file *file);

int segmented_folder_descriptor(sqlite3_file *file);

uint64_t segmented_segment_size(sqlite3_file *file);

/* Lends the descriptor of the segment that holds byte `offset`, for reading from any thread. */
typedef struct segmented_loan {
    int descriptor;
    uint64_t offset; /* of that byte, within the segment */
    uint64_t length; /* from there to where a full segment ends */
    descriptor_loan token;
} segmented_loan;

bool segmented_borrow(sqlite3_file *file, uint64_t offset, segmented_loan *loan);
void segmented_return(segmented_loan *loan);

#endif
