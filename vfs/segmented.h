/* The segmented layout as a sqlite3_file, which the pool sits on just as it does on a plain file
 * of the parent VFS. Nothing here caches pages. Failures are logged with sqlite3_log, and their
 * message is left in bufpool_error_message(). */
#ifndef VFS_SEGMENTED_H
#define VFS_SEGMENTED_H

#include "bufpool/store/descriptors.h"
#include "vfs/sqlite.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>

/* Whether opening this main database is the segmented layout's job: its path is a folder, or its
 * URI has segment_size. */
bool segmented_claims(const char *name);

/* The bytes that segmented_open needs at `file`. */
int segmented_file_size(const sqlite3_vfs *parent);

/* As xOpen, for a main database that segmented_claims. */
int segmented_open(sqlite3_vfs *parent, const char *name, sqlite3_file *file, int flags,
                   int *out_flags);

/* The status of the open folder, but with the inode of the state file, which has the locks and so
 * identifies the database. */
bool segmented_identify(sqlite3_file *file, struct stat *status);

int segmented_folder_descriptor(sqlite3_file *file);

uint64_t segmented_segment_size(sqlite3_file *file);

/* The names of an open database's journal and WAL inside its folder. They are fit for the parent's
 * xOpen, and valid until the database is closed. */
const char *segmented_journal_name(sqlite3_file *file);
const char *segmented_wal_name(sqlite3_file *file);

/* For a name that belongs to no open database: if it is a segmented database's path plus "-journal"
 * or "-wal", sets `*mapped` to the name inside the folder, else to NULL. Free it with
 * sqlite3_free_filename. */
int segmented_map_name(const char *name, const char **mapped);

/* As xOpen, for every file with SQLITE_OPEN_SUPER_JOURNAL; `file` needs segmented_file_size bytes.
 * Stock SQLite may recover a plain database of the same commit, and must then find the
 * super-journal and every journal that it lists. So a super-journal stays where SQLite names it,
 * and lists a segmented database's journal by its true path. */
int segmented_open_super_journal(sqlite3_vfs *parent, const char *name, sqlite3_file *file,
                                 int flags, int *out_flags);

/* Lends the descriptor of the segment that holds byte `offset`, for reading from any thread. */
typedef struct segmented_loan {
    int descriptor;
    uint64_t offset; /* of that byte, within the segment */
    uint64_t length; /* from there to where a full segment ends */
    descriptor_loan token;
} segmented_loan;

bool segmented_borrow(sqlite3_file *file, uint64_t offset, segmented_loan *loan);
void segmented_return(sqlite3_file *file, segmented_loan *loan);

#endif
