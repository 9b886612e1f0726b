/* Connections through bufpool for tests of the VFS. */
#ifndef TESTS_POOLED_H
#define TESTS_POOLED_H

#include "tests/support/suite.h"
#include "vfs/sqlite3_bufpool.h"

/* Installs bufpool with the given size. */
void pooled_start(const char *size);
void pooled_set(const char *name, const char *value);
bufpool_stats pooled_stats(void);

/* `name` is in the scratch folder, and may have URI parameters. */
sqlite3 *pooled_open(const char *name);
void pooled_close(sqlite3 *db);
void pooled_close_cold(sqlite3 *db); /* and drops the pages of all closed files */
void pooled_run(sqlite3 *db, const char *sql);
int64_t pooled_number(sqlite3 *db, const char *sql);

/* A table t(id, body) with about four rows a page, inserted in random order so that its leaves are
 * scattered over the file, and an index t_body. */
void pooled_create_scattered(const char *name, int rows);

/* The main database's file, and one byte that it serves, or minus SQLite's error code. */
sqlite3_file *pooled_file(sqlite3 *db);
int pooled_byte(sqlite3 *db, sqlite3_int64 offset);

#endif
