/* The file under a database handle: the parent VFS's, or a segmented one. */
#ifndef VFS_LOWER_LOWER_FILE_H
#define VFS_LOWER_LOWER_FILE_H

#include "vfs/base/sqlite.h"
#include "vfs/lower/close_guard.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>

typedef enum verdict { VERDICT_UNKNOWN, VERDICT_YES, VERDICT_NO } verdict;

typedef struct lower_file {
    sqlite3_file *file;
    sqlite3_vfs *parent;
    const char *name;                    /* as SQLite has it */
    const char *journal_name, *wal_name; /* as the parent must be given them */
    void *parent_names;                  /* NULL for the unix VFSes */
    const char *bypass_reason;           /* if set, the handle never uses the pool again */

    /* Which file it is, and what its bytes mean. */
    struct stat identity;
    const void *reader; /* handles with different readers may be shown different bytes */
    bool segmented;
    uint64_t segment_size; /* 0 for a plain file */
    bool is_immutable;
    /* By the setting `remote`. A local file that has the name may then be unrelated, so it can
     * tell databases apart, and show a change, but never vouch for pages. */
    bool may_be_remote;
    bool is_remote; /* and there is no such file */

    /* If the parent is the unix VFS or one of its variants. */
    bool is_unix;
    bool has_known_layout; /* unix_file_descriptor has been found to be right */
    int descriptor;        /* the parent's own, never closed here; -1 if unknown */
    close_guard *guard;
    verdict reads_as_opened, merges_writes; /* in this transaction */
} lower_file;

/* As xOpen, into segmented_file_size zeroed bytes at `file`. Close it even after a failure. */
int lower_open(lower_file *lower, sqlite3_vfs *parent, const char *name, sqlite3_file *file,
               int flags, int *out_flags);
int lower_close(lower_file *lower);

/* The URI parameters that may tell the parent which database is meant, or what its pages mean, as
 * one text. Free it with sqlite3_free. NULL if out of memory. */
char *lower_parameters(const lower_file *lower);

/* What the parent must be given for SQLite's name of the journal or WAL. NULL if nothing will do.
 */
const char *lower_log_name(const lower_file *lower, const char *name, bool is_wal);

/* The descriptor of the handle's WAL, as the parent has opened it, or -1. */
int lower_wal_descriptor(const lower_file *lower, const sqlite3_file *wal);

/* A program may replace the unix VFS's system calls at any time, so these two are found out anew in
 * each transaction. The first is false if reads now give what other handles must not be served
 * (rule C13). The second is false if anybody could see that writes were merged (rule W2). */
bool lower_reads_as_opened(lower_file *lower);
bool lower_merges_writes(lower_file *lower);

static inline void lower_begin_transaction(lower_file *lower)
{
    lower->reads_as_opened = lower->merges_writes = VERDICT_UNKNOWN;
}

/* From now on the handle leaves the pool and the parent's descriptors alone. */
void lower_step_aside(lower_file *lower, const char *reason);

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
