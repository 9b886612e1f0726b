/* The SQL surface: read-only tables that show the pool, and functions that steer it. */
#ifndef VFS_SQL_SQL_H
#define VFS_SQL_SQL_H

#include <sqlite3.h>

/* Adds all of it to a connection. Doing so again is harmless. */
int sql_register(sqlite3 *db);

/* Takes it all from a connection that has it, and runs no statement. */
void sql_unregister(sqlite3 *db);

#endif
