/* Reads the values that are bound to a statement.
 *
 * SQLite shows them only as sqlite3_expanded_sql writes them, with floats rounded to 15 digits and
 * text cut at a NUL. So they are read from the statement itself, at a place that is found by
 * binding two numbers and looking for them. */
#ifndef VFS_RECORD_BINDINGS_H
#define VFS_RECORD_BINDINGS_H

#include "vfs/base/sqlite.h"

#include <stdbool.h>

/* Finds the place, unless that is done. Prepares a statement on the connection, and runs none. */
void bindings_locate(sqlite3 *connection);
bool bindings_are_located(void);

/* For a SQLite that has been unloaded: the next may be another version. */
void bindings_forget(void);

/* Once located. `index` is as for sqlite3_bind_int. Reading a value can change it, so copy it with
 * sqlite3_value_dup. */
const sqlite3_value *bindings_value(sqlite3_stmt *statement, int index);

#endif
