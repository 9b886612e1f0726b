/* SQLite names a journal or WAL by a pointer into its database's own name, and that pointer is the
 * only sure link between them. */
#ifndef VFS_DATABASE_NAME_LINK_H
#define VFS_DATABASE_NAME_LINK_H

#include "vfs/base/sqlite.h"

typedef struct name_link {
    const char *name;
    struct database *database;
    struct name_link *next;
} name_link;

void name_link_add(name_link *link);
void name_link_remove(name_link *link);
struct database *name_link_find(const char *name);

/* Visits each open database, maybe twice, with the list of shared files locked. */
void name_link_visit(void (*visit)(struct database *database, void *context), void *context);

/* The handle of the connection's `main`, or NULL if that is not ours. Accepts NULL. */
struct database *name_link_main(sqlite3 *connection);

#endif
