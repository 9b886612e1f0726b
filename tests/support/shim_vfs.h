/* A VFS over another, with the habits of remote, replicating and encrypting ones. */
#ifndef TESTS_SHIM_VFS_H
#define TESTS_SHIM_VFS_H

#include <sqlite3.h>
#include <stdbool.h>

#define SHIM_UNLOCK_WORD "unlock"
#define SHIM_UNLOCK_CONTROL 1234

typedef struct shim_options {
    int read_microseconds;
    bool no_shared_memory;
    bool scrambles;        /* stores other bytes than it is given */
    const char *real_name; /* keeps every main database in this one file, whatever its name */
    /* Its full names begin with "remote:". The URI parameter stored_as chooses another file. */
    bool is_remote;
    bool keeps_file_controls; /* passes none on */
    bool finds_database;      /* of each log, with sqlite3_database_file_object, and casts it */
    /* Refuses a handle all pages but the first, until the URI parameter or pragma SHIM_UNLOCK_WORD,
     * or the file control SHIM_UNLOCK_CONTROL. It does not answer the pragma. */
    bool locks_pages;
} shim_options;

typedef struct shim_vfs {
    sqlite3_vfs base, *lower;
    shim_options options;
    /* Calls on main databases. */
    unsigned reads, longest_write, calls_from_other_threads;
    unsigned accesses; /* of any file, if it is remote */
    unsigned databases_found;
    bool fails_to_unlock; /* or says so, at least */
} shim_vfs;

/* Registers it, not as the default, for the rest of the process. */
shim_vfs *shim_register(const char *name, const char *lower, shim_options options);

bool shim_owns(const sqlite3_file *file);

#endif
