/* The process's list of database files. A file is listed while it has a connection, and afterwards
 * for as long as its pages are kept. */
#ifndef VFS_FILES_SHARED_FILE_H
#define VFS_FILES_SHARED_FILE_H

#include "bufpool/base/mutex.h"
#include "vfs/coherence/coherence.h"
#include "vfs/estimate/usage.h"
#include "vfs/system_cache/placement.h"

#include <stdatomic.h>

typedef struct shared_file {
    /* Fixed while it has a connection. Most are the first handle's: see lower_file. */
    shared_pages *pages;
    const char *path, *parameters;
    const char *bypass_reason; /* if set, the file is one connection's and is never pooled */
    struct stat identity;
    const void *reader;
    bool is_immutable, may_be_remote, is_remote;
    times_quality times_quality;
    uint64_t segment_size, trace_identity, number;

    /* Guarded by the list's lock. */
    struct shared_file *previous, *next, *same_bucket;
    unsigned connections;       /* with none, the file is only kept for its pages */
    unsigned aside_connections; /* those that bypass the pool, the latest for this reason: */
    const char *aside_reason;
    bool inherited;     /* from the parent process: new connections do not share it */
    bool deleted;       /* nor this */
    usage closed_usage; /* of its former connections; by meter.c */

    file_habits habits;
    atomic_bool warm_start_due;
    atomic_uint tuned, mapping_connections; /* by tuning.c */
} shared_file;

/* Joins the handle's file, or adds it. NULL if out of memory. */
shared_file *shared_file_open(const lower_file *lower);

/* The last handle of a local file calls `last`, which says whether the pages may be kept. */
void shared_file_close(shared_file *shared, const lower_file *lower, bool (*last)(void *context),
                       void *context);

/* One of its handles has stopped using the pool. */
void shared_file_note_aside(shared_file *shared, const char *reason);

void shared_files_lock(void);
void shared_files_unlock(void);
mutex *shared_files_mutex(void); /* for the fork hooks */

/* With the list's lock. Open files come first, starting with the latest. */
shared_file *shared_files_first(void);

void shared_files_drop_kept(void);

/* After a deletion through `parent`. A remote database that is made again has no new inode to show
 * it, and may well have the same header. */
void shared_files_note_deletion(const void *parent, const char *path);

/* In a forked child, which can use the kept files if it has the same pool. A signal handler may
 * have interrupted any call on this thread, so it only sets flags, and takes no lock (rule T3). */
void shared_files_disown(bool has_same_pool);

#endif
