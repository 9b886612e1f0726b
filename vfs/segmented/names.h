/* Where a segmented database's journal and WAL are, and how a super-journal refers to them. */
#ifndef VFS_SEGMENTED_NAMES_H
#define VFS_SEGMENTED_NAMES_H

#include "vfs/base/sqlite.h"

#include <stdbool.h>
#include <stddef.h>

/* The names of an open database's journal and WAL inside its folder. They are fit for the parent's
 * xOpen, and valid until the database is closed. */
const char *segmented_journal_name(sqlite3_file *file);
const char *segmented_wal_name(sqlite3_file *file);

/* Whether the first `length` bytes of `folder` name a folder with a manifest. */
bool segmented_has_manifest(const char *folder, size_t length);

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

#endif
