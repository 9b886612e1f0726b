#ifndef CLI_PRELOAD_ATTACH_H
#define CLI_PRELOAD_ATTACH_H

#include "cli/preload/image.h"

#include <stdbool.h>

#define PRELOAD_NAME "libbufpool-preload.so"

/* AddressSanitizer's shared runtime ends the program unless it is the first library, lest an
 * earlier one hide its malloc. The preloaded library hides none of its functions. */
#define ASAN_ALLOW_PRELOAD "verify_asan_link_order=0"

/* Installs bufpool into that shared SQLite, or says on standard error why it cannot. The copy is
 * inside sqlite3_initialize, and has just registered its own VFSes. Returns whether its page cache
 * was exchanged for the pool's. */
bool attach_to_sqlite(const image *sqlite);

#endif
