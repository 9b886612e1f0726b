/* Finds out whether a program or a library has SQLite compiled into it. */
#ifndef CLI_ENGINE_H
#define CLI_ENGINE_H

#include <stdbool.h>

/* Takes the program or library, and the reason. */
#define UNREACHABLE_FORMAT "bufpool: cannot reach the SQLite in %s: %s; it runs without the pool\n"

bool file_embeds_sqlite(const char *path);

#endif
