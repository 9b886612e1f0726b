#ifndef CLI_PRELOAD_EARLY_EXTENSION_H
#define CLI_PRELOAD_EARLY_EXTENSION_H

#include "vfs/sqlite3_bufpool.h"

/* Makes the host's auto_extension safe for this thread to call from inside sqlite3_initialize. */
void allow_early_extension(sqlite3_bufpool_host *host);

#endif
