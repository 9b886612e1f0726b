/* Which SQLite the pool serves. It is kept loaded for as long as the pool's threads may call it. */
#ifndef CLI_PRELOAD_SERVED_H
#define CLI_PRELOAD_SERVED_H

#include "cli/preload/image.h"
#include "vfs/copy.h"

#include <stdbool.h>

/* Makes it the one. `copy` is told when it goes; with NULL it stays for good. Returns why it cannot
 * be served, or NULL. */
const char *served_claim(const image *sqlite, const library_copy *copy);

bool served_is(const image *sqlite);

/* For every copy of SQLite, before it can start. */
void served_note_loading(const image *sqlite);

/* After the program has closed a handle that led to `sqlite`, which may be gone. Unloads it if only
 * we kept it, and no database is open. `close_handle` is the system's dlclose. */
void served_let_unload(const image *sqlite, int (*close_handle)(void *));

#endif
