/* The one SQLite that the pool serves. */
#ifndef CLI_PRELOAD_ATTACH_H
#define CLI_PRELOAD_ATTACH_H

#include "cli/preload/image.h"

#include <stdbool.h>

/* Whether it is a library of SQLite, rather than a program or a module that has a private copy. */
bool is_shared_sqlite(const image *object);

/* Installs bufpool into that copy of SQLite, or says on standard error why it cannot. The copy is
 * inside sqlite3_initialize, and has just registered its own VFSes. It is then kept loaded. */
void attach_to_sqlite(const image *sqlite);

bool is_served(const image *sqlite);

/* For every copy, before it can start. */
void note_sqlite_loaded(const image *sqlite);

/* After the program has closed a handle that led to `sqlite`, which may be gone. Unloads it if only
 * we kept it, and no database is open. `close_handle` is the system's dlclose. */
void let_sqlite_unload(const image *sqlite, int (*close_handle)(void *));

/* Writes the notice, unless there has been one for that file. */
void report_unreachable(const image *sqlite, const char *reason);

#endif
