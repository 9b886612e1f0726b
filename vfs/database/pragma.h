/* The pragmas that concern the pool. Each applies to all databases of its connection. */
#ifndef VFS_DATABASE_PRAGMA_H
#define VFS_DATABASE_PRAGMA_H

#include "vfs/database/handle.h"

/* For SQLITE_FCNTL_PRAGMA, which comes when the statement is prepared. */
void pragma_prepared(database *db, const char *name, const char *argument);

/* After a commit: takes over the connection's automatic checkpoints, unless the program has. */
void pragma_replace_autocheckpoint(database *db);

#endif
