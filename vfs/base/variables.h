/* The BUFPOOL_* variables of the environment. A set-user-ID program has none. */
#ifndef VFS_BASE_VARIABLES_H
#define VFS_BASE_VARIABLES_H

/* Copies them, for a program that may clear its environment before it starts SQLite. Call it once,
 * before there are other threads. */
void variables_keep(void);

/* The value in the environment, even an empty one; or else the one that was kept; or else NULL. */
const char *variable_value(const char *name);

#endif
