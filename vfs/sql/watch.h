/* Follows a connection's statements through its trace hook, for `bufpool record`, and to find the
 * databases that it has on other VFSes, for `bufpool run --stats`. */
#ifndef VFS_SQL_WATCH_H
#define VFS_SQL_WATCH_H

#include "vfs/base/sqlite.h"

/* If the process publishes, names the main database there unless it is on our VFS. */
void watch_note_main(sqlite3 *db);

/* For a connection that is being opened. Takes the hook only under those commands. */
void watch_connection(sqlite3 *db);

#endif
