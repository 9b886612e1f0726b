#include "vfs/base/sqlite.h"

/* Set by entry.c, for as long as that SQLite is loaded. */
const sqlite3_api_routines *sqlite3_api;
