/* What a parent other than the unix VFS may need, or do to a page's meaning: rules C13 and C14. */
#ifndef VFS_LOWER_PARENTS_H
#define VFS_LOWER_PARENTS_H

#include "vfs/base/sqlite.h"

#include <stdbool.h>

/* Whether it works only if SQLite itself holds its files, so that we must step aside. */
bool parent_must_be_on_top(const sqlite3_vfs *parent);

/* Many shims get from a journal or WAL to their own database file with
 * sqlite3_database_file_object, and cast what it returns. From SQLite's name that would be our
 * handle. So this copies the name, its parameters and the logs' names, and the copy leads to
 * `file`. Returns the memory to free, or NULL if there is none. */
void *parent_names_create(const char *name, sqlite3_file *file, const char **copy);

/* Whether a pragma can be meant only for the parent, as SQLite has none of that name. */
bool parent_owns_pragma(const char *name);

#endif
