/* Opens a user's database of either layout for the commands, and words its errors. */
#ifndef CLI_BASE_STORED_DATABASE_H
#define CLI_BASE_STORED_DATABASE_H

#include <sqlite3.h>
#include <stdbool.h>
#include <stdint.h>

/* Opens an existing database and starts a read transaction, so that all that follows sees one
 * snapshot. Like any reader it rolls back a hot journal; it changes nothing else. Prints the cause
 * and returns NULL on failure. */
sqlite3 *stored_database_read(const char *path);

/* Opens a database that nobody is changing, with no lock, and changes no file. It must not have a
 * hot journal, nor a WAL unless it is plain and `has_wal`. If it cannot be opened, that shows in
 * stored_database_damage. Use SQLite for nothing else in this process. */
sqlite3 *stored_database_peek(const char *path, bool has_wal);

/* Why the database cannot be read, or NULL. Unless `is_thorough`, this looks only at the header,
 * the length and the schema. Otherwise it also reads every B-tree, and stops at the first fault. */
const char *stored_database_damage(sqlite3 *db, bool is_thorough);

/* Prepares "PRAGMA `check`". It first stands in for the application's collations, and if there are
 * any, or functions that it lacks, sets `is_partial` and prepares a quick_check. */
int stored_database_prepare_check(sqlite3 *db, const char *check, sqlite3_stmt **statement,
                                  bool *is_partial);

/* Creates a database, plain if `segment_size` is 0. Messages call it `label`. */
sqlite3 *stored_database_create(const char *path, uint64_t segment_size, const char *label);

/* The cause of the connection's last error, in the segmented layout's words if it has any. */
const char *stored_database_error(sqlite3 *db);

/* The first column of a query's first row, or -1. */
int64_t stored_database_number(sqlite3 *db, const char *sql);

#endif
