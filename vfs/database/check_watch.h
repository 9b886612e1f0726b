/* integrity_check and quick_check must read the file, so a database's shared pages are dropped
 * before one runs.
 *
 * SQLite shows a pragma only to the database that it names, or else to `main`, and only while it is
 * being prepared. So a check that is still to run, or that `main` could not tell us of, is looked
 * for among the connection's running statements. */
#ifndef VFS_DATABASE_CHECK_WATCH_H
#define VFS_DATABASE_CHECK_WATCH_H

#include "vfs/base/sqlite.h"
#include "vfs/files/shared_file.h"

typedef struct check_watch {
    /* Whether the start of a transaction looks for a running check. */
    enum { WATCH_UNDECIDED, WATCH_NOT, WATCH_ONCE, WATCH_ALWAYS } state;
    sqlite3 **_Atomic connection; /* NULL unless SQLite has said */
    atomic_bool has_several;      /* it has said so twice: the cache is shared */
    shared_file *shared;
} check_watch;

/* Whether the pragma is a check. Accepts NULL. */
bool check_watch_names_check(const char *name);

/* A check is being prepared on the handle's connection. */
void check_watch_expect(check_watch *self);

void check_watch_look(check_watch *self);

static inline void check_watch_begin_transaction(check_watch *self)
{
    if (self->state != WATCH_NOT)
        check_watch_look(self);
}

/* For SQLITE_FCNTL_PDB. */
static inline void check_watch_set_connection(check_watch *self, sqlite3 **connection)
{
    if (atomic_exchange(&self->connection, connection))
        self->has_several = true;
}

/* NULL if unknown. */
sqlite3 *check_watch_connection(const check_watch *self);

#endif
