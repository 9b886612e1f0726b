/* The shared copies of SQLite that are loaded, and which of them the pool serves. Each is kept
 * loaded from the first, since the pool's threads may come to call it. */
#ifndef CLI_PRELOAD_SERVED_H
#define CLI_PRELOAD_SERVED_H

#include "cli/preload/image.h"
#include "vfs/copy.h"

#include <stdbool.h>

#define MOST_COPIES 4

/* Whether it is a library of SQLite, rather than a program or a module that has a private copy. */
bool is_shared_sqlite(const image *object);

/* Whether it has allocated memory, if it keeps count. */
bool sqlite_was_used(const image *sqlite);

/* Call it inside the loader. Returns the copy's place, or -1 if MOST_COPIES others are loaded, and
 * this one then stays for good. */
int served_note_loading(const image *sqlite);

/* Makes it the one, unless another is. `pool` is told when it goes. Never enters the loader. */
bool served_claim(const image *sqlite, const library_copy *pool);

/* The program calls the pool's functions. If no copy is served yet, it may install the pool into
 * any of them unseen, so from then on each counts as served, and stays loaded. */
void served_note_own_calls(void);

bool served_is(const image *sqlite);

/* Closes the program's `handle`, which led to `sqlite`, with the system's dlclose and returns the
 * result. Then unloads SQLite, if only we keep it and the pool has no database open in it. */
int served_close(const image *sqlite, void *handle, int (*close_handle)(void *));

#endif
