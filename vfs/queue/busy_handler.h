/* Tells whether a connection waits with SQLite's own busy handler, and how far that has got.
 *
 * SQLite has no call that says either, and xSleep looks the same from that handler as from
 * sqlite3_sleep. So both are read from its private connection struct. Their places are found on a
 * spare connection, by watching them follow the handler, when writers first meet. If that fails,
 * nobody queues (rule Q4). */
#ifndef VFS_QUEUE_BUSY_HANDLER_H
#define VFS_QUEUE_BUSY_HANDLER_H

#include "vfs/base/sqlite.h"

#include <stdbool.h>

typedef struct busy_handler {
    int timeout; /* in milliseconds; 0 with no handler, or with one of the program's */
    int calls;   /* in the running statement; negative once it has given up */
} busy_handler;

/* From within a call of SQLite's on the connection. All zeros if it cannot be told. */
busy_handler busy_handler_of(sqlite3 *connection);

/* The places belong to one loading of SQLite. */
void busy_handler_forget(void);

/* Whether this is the connection on which the search is made, and so not one of the program's. */
bool busy_handler_is_spare(sqlite3 *connection);

#endif
