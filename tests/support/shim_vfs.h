/* A VFS over another, with the habits of remote, replicating and encrypting ones. */
#ifndef TESTS_SHIM_VFS_H
#define TESTS_SHIM_VFS_H

#include <sqlite3.h>
#include <stdbool.h>

typedef struct shim_options {
    int read_microseconds;
    bool no_shared_memory;
    bool scrambles;        /* stores other bytes than it is given */
    const char *real_name; /* keeps every main database in this one file, whatever its name */
    /* Its full names begin with "remote:". The URI parameter stored_as chooses another file. */
    bool is_remote;
} shim_options;

typedef struct shim_vfs {
    sqlite3_vfs base, *lower;
    shim_options options;
    /* Calls on main databases. */
    unsigned reads, longest_write, calls_from_other_threads;
    unsigned accesses;    /* of any file, if it is remote */
    bool fails_to_unlock; /* or says so, at least */
} shim_vfs;

/* Registers it, not as the default, for the rest of the process. */
shim_vfs *shim_register(const char *name, const char *lower, shim_options options);

#endif
