#include "vfs/base/sqlite.h"

/* Set once, by entry.c. */
const sqlite3_api_routines *sqlite3_api;
