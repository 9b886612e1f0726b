/* A process may hold several copies of this library: linked in, preloaded, or in a package. One of
 * them has the pool, and the others pass their calls on to it. */
#ifndef VFS_COPY_H
#define VFS_COPY_H

#include "vfs/sqlite3_bufpool.h"

#include <stdbool.h>

/* The first with sqlite3_create_filename and the checkpoint file controls. */
#define OLDEST_SQLITE 3032000
#define TOO_OLD_FORMAT "SQLite %s is too old: 3.32.0 or later is needed"

/* What a copy does for the functions of sqlite3_bufpool.h. Copies of different versions read each
 * other's, so members may only be added at the end. */
typedef struct library_copy {
    int (*init)(sqlite3 *db, char **message, const sqlite3_api_routines *api);
    /* The VFS's pAppData is this struct. The earliest versions have only `init` there, so later
     * ones show that they have the rest by pointing the VFS's zName here. */
    char vfs_name[8];
    int (*install_pcache)(const sqlite3_bufpool_host *host);
    int (*install_into)(const sqlite3_bufpool_host *host);
    int (*has_pcache)(void);
    int (*config)(const char *name, const char *value);
    const char *(*errmsg)(void);
    /* The first release lacks the rest. An idle copy has no database open, so none of its threads
     * can be in SQLite. If that SQLite is then unloaded, the copy must forget it, and can serve
     * another. */
    bool (*is_idle)(void);
    void (*forget_sqlite)(void);
} library_copy;

#define VFS_NAME "bufpool"

/* The copy that has the pool, which is `this_copy` unless another was there first. */
const library_copy *copy_in_charge(const library_copy *this_copy);

/* The copy that has registered the VFS with that SQLite, if it is not this one; else NULL. Later
 * calls of the public functions go to it. Use only its `init`. */
const library_copy *copy_find_other(const sqlite3_api_routines *api);

/* Defined by the library that `bufpool run` preloads, because settings may come before there is a
 * VFS to ask. Returns the copy that `candidate` is to use, which is usually the preloaded one. */
SQLITE3_BUFPOOL_API const library_copy *bufpool_preload_choose(const library_copy *candidate);

#endif
