#ifndef CLI_PRELOAD_ATTACH_H
#define CLI_PRELOAD_ATTACH_H

#include "cli/preload/image.h"

#include <stdbool.h>

/* Whether it is a library of SQLite, rather than a program or a module that has a private copy. */
bool is_shared_sqlite(const image *object);

/* Installs bufpool into that copy of SQLite, or says on standard error why it cannot. The copy is
 * inside sqlite3_initialize, and has just registered its own VFSes. */
void attach_to_sqlite(const image *sqlite);

/* Writes the notice, unless there has been one for that file. */
void report_unreachable(const image *sqlite, const char *reason);

#endif
