#ifndef CLI_PRELOAD_ATTACH_H
#define CLI_PRELOAD_ATTACH_H

#include "cli/preload/image.h"

#include <stdbool.h>

/* Installs bufpool into that shared SQLite, or says on standard error why it cannot. The copy is
 * inside sqlite3_initialize, and has just registered its own VFSes. Returns whether its page cache
 * was exchanged for the pool's. */
bool attach_to_sqlite(const image *sqlite);

#endif
