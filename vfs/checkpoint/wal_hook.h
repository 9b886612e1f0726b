/* Takes the place of a connection's automatic checkpoint, if the program has left that alone.
 *
 * sqlite3_wal_hook does not return the function that it replaces, so a program's hook could not be
 * put back, and a pragma would be seen by its authorizer and its trace. So the hook is read from
 * SQLite's private connection struct. Its place is found by setting hooks on a spare connection,
 * when background checkpoints first need it. If that fails, they stay inline (rule T12). */
#ifndef VFS_CHECKPOINT_WAL_HOOK_H
#define VFS_CHECKPOINT_WAL_HOOK_H

#include "vfs/base/sqlite.h"

#include <stdatomic.h>
#include <stdbool.h>

/* SQLite's default for wal_autocheckpoint. */
#define AUTOMATIC_FRAMES 1000

/* The file control that replaces an automatic checkpoint. Its argument is a `wal_commit *`. */
#define FCNTL_BUFPOOL_COMMITTED 0x62756663

typedef struct wal_commit {
    sqlite3 *connection;
    const char *schema;
} wal_commit;

/* One for each connection. */
typedef struct wal_hook {
    atomic_bool is_settled; /* any hook but ours is the program's choice */
} wal_hook;

/* The place belongs to one loading of SQLite. */
void wal_hook_forget(void);

/* The rest need the connection's mutex. Call the first two only with `checkpoint=background`. */
bool wal_hook_is_default(sqlite3 *connection);
bool wal_hook_is_automatic(sqlite3 *connection); /* the default one, or ours */

/* The hook is the default one. Replaces it, unless the program has asked for it. */
void wal_hook_install(wal_hook *self, sqlite3 *connection);

/* PRAGMA wal_autocheckpoint is about to report the hook, or to set it. */
void wal_hook_before_pragma(wal_hook *self, sqlite3 *connection, bool sets);

#endif
