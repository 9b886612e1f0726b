/* The pragmas that concern the pool. integrity_check and quick_check must read the file, so a
 * database's shared pages are dropped before one runs. */
#ifndef VFS_PRAGMA_H
#define VFS_PRAGMA_H

#include "vfs/database.h"

/* For SQLITE_FCNTL_PRAGMA, which comes when the statement is prepared. */
void pragma_prepared(database *db, const char *name);

/* At the start of each transaction. */
void pragma_look_for_check(database *db);

static inline void pragma_begin_transaction(database *db)
{
    if (db->check_watch != WATCH_NOT)
        pragma_look_for_check(db);
}

#endif
