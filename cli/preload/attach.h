#ifndef CLI_PRELOAD_ATTACH_H
#define CLI_PRELOAD_ATTACH_H

/* A dlopen handle of the loaded library that holds `address`, which then stays loaded for good.
 * NULL for the main program. */
void *library_at(const void *address);

/* Installs bufpool into the copy of SQLite whose code is at `address`, or says on standard error
 * why it cannot. That copy is inside sqlite3_initialize, and has just registered its own VFSes. */
void attach_to_sqlite(const void *address);

#endif
