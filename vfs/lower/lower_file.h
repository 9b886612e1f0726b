/* The file under a database handle: the parent VFS's, or a segmented one. */
#ifndef VFS_LOWER_LOWER_FILE_H
#define VFS_LOWER_LOWER_FILE_H

#include "vfs/base/sqlite.h"
#include "vfs/lower/close_guard.h"

#include <stdbool.h>
#include <stddef.h>
#include <sys/stat.h>

typedef struct lower_file {
    sqlite3_file *file;
    sqlite3_vfs *parent;
    const char *name;
    int descriptor;     /* the parent's own, never closed here; -1 if unknown */
    close_guard *guard; /* NULL unless the parent is the unix VFS, whose locks never wait */
    bool segmented;
    bool is_unix; /* only then are writes merged: another parent may depend on seeing each page */
    bool cut_off; /* by SQLITE_FCNTL_NULL_IO */
    /* By the setting `remote`. A local file that has the name may then be unrelated, so it can
     * tell databases apart, and show a change, but never vouch for pages. */
    bool may_be_remote;
    bool is_remote; /* and there is no such file */
} lower_file;

/* As xOpen, into segmented_file_size zeroed bytes at `file`. Close it even after a failure. Sets
 * `*identity`, or else `*unidentified` to the reason. */
int lower_open(lower_file *lower, sqlite3_vfs *parent, const char *name, sqlite3_file *file,
               int flags, int *out_flags, struct stat *identity, const char **unidentified);
int lower_close(lower_file *lower);

/* The URI parameters that may tell the parent which database is meant, as one text. Free it with
 * sqlite3_free. NULL if out of memory. */
char *lower_parameters(const lower_file *lower);

/* Has the parent close its descriptor, and fail every later call. */
int lower_cut_off(lower_file *lower);

static inline int lower_read(const lower_file *lower, void *out, int length, sqlite3_int64 offset)
{
    return lower->file->pMethods->xRead(lower->file, out, length, offset);
}

static inline int lower_write(const lower_file *lower, const void *data, int length,
                              sqlite3_int64 offset)
{
    return lower->file->pMethods->xWrite(lower->file, data, length, offset);
}

static inline int lower_size(const lower_file *lower, sqlite3_int64 *size)
{
    return lower->file->pMethods->xFileSize(lower->file, size);
}

static inline int lower_control(const lower_file *lower, int operation, void *argument)
{
    return lower->file->pMethods->xFileControl(lower->file, operation, argument);
}

#endif
