/* Tells on standard error of a SQLite that runs without the pool, once for each file. */
#ifndef CLI_PRELOAD_UNREACHED_H
#define CLI_PRELOAD_UNREACHED_H

#include "cli/preload/image.h"

#include <stdbool.h>

void report_unreachable(const image *sqlite, const char *reason);

/* For a program or a module as it is loaded, since a private copy gives no sure sign of its start.
 */
void report_if_private(const image *object);

/* For a shared SQLite whose start no hook saw: when it is closed, or else at exit. `is_apart` if
 * dlmopen has put it in a namespace other than the program's. */
void report_if_missed(const image *object, bool is_apart);

#endif
