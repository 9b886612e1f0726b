/* Opens a user's database of either layout for the commands, and words its errors. */
#ifndef CLI_BASE_STORED_DATABASE_H
#define CLI_BASE_STORED_DATABASE_H

#include <sqlite3.h>
#include <stdint.h>

/* Opens an existing database and starts a read transaction, so that all that follows sees one
 * snapshot. Like any reader it rolls back a hot journal; it changes nothing else. Prints the cause
 * and returns NULL on failure. */
sqlite3 *stored_database_read(const char *path);

/* Creates a database, plain if `segment_size` is 0. Messages call it `label`. */
sqlite3 *stored_database_create(const char *path, uint64_t segment_size, const char *label);

/* The cause of the connection's last error, in the segmented layout's words if it has any. */
const char *stored_database_error(sqlite3 *db);

/* The first column of a query's first row, or -1. */
int64_t stored_database_number(sqlite3 *db, const char *sql);

#endif
