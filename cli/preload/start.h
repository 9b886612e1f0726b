/* Finds the moment in sqlite3_initialize at which SQLite registers its own VFSes.
 *
 * It comes after the program's sqlite3_config calls and before its first connection, comes again
 * after each sqlite3_shutdown, and is under SQLite's own lock. Hooking it, rather than
 * sqlite3_initialize or sqlite3_open, costs nothing later, also works for a program that calls
 * SQLite through dlsym, and never has to guess which of several copies a call was meant for. */
#ifndef CLI_PRELOAD_START_H
#define CLI_PRELOAD_START_H

#include "cli/preload/image.h"

/* Arranges for start_finish to be called, even if that copy never calls our sqlite3_os_init.
 * `place` is its number from served_note_loading. */
void start_watch(const image *sqlite, int place);

/* Calls that copy's own sqlite3_os_init, and returns its result, having installed bufpool. */
int start_finish(const image *sqlite);

#endif
