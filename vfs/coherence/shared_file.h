/* What all of the process's connections to one database file share: its pages, and the stamp that
 * says which state of the file they show. */
#ifndef VFS_COHERENCE_SHARED_FILE_H
#define VFS_COHERENCE_SHARED_FILE_H

#include "bufpool/base/mutex.h"
#include "bufpool/bufpool.h"
#include "vfs/coherence/file_times.h"
#include "vfs/coherence/wal_history.h"
#include "vfs/estimate/usage.h"

#include <stdatomic.h>
#include <sys/stat.h>

#define PAGE_SIZES 8

/* The header from the page size on. A commit changes the 16 bytes at offset 24; the rest shows a
 * tool that patches a field, such as the schema's version, in place. */
#define HEADER_STAMP_OFFSET 16
#define HEADER_STAMP_SIZE 84

typedef enum stamp_kind {
    STAMP_NONE,
    STAMP_JOURNAL,
    STAMP_WAL,
    STAMP_TIMES /* we have closed the wal-index, so only the file's times can vouch for the pages */
} stamp_kind;

/* How far checkpoints have got, and in which life of the WAL. */
typedef struct wal_stamp {
    wal_header header;
    uint32_t generation; /* our own count of the WAL's lives, from 1 */
    bool is_foreign;     /* another process made the header's last change */
} wal_stamp;

typedef struct shared_file {
    /* Fixed while it has a connection. */
    char *path;
    const char *bypass_reason; /* if set, the file is one connection's and is never pooled */
    /* Set if the file may be remote. It is then known by these and its path too, and is not kept.
     */
    char *parameters;
    bool is_remote; /* so it has no times */
    const void *parent;
    struct stat identity;
    times_quality times_quality;
    bool immutable;
    uint64_t segment_size, trace_identity, number;

    /* Guarded by the list's lock. */
    struct shared_file *next;
    unsigned connections; /* with none, the file is only kept for its pages */
    bool inherited;       /* from the parent process: new connections do not share it */
    bool deleted;         /* nor this */
    usage closed_usage;   /* of its former connections; by meter.c */

    atomic_bool warm_start_due;
    atomic_uint tuned, mapping_connections; /* by tuning.c */

    mutex lock;
    /* Guarded by `lock`. A connection may still name the pages of an earlier page size, so none is
     * closed before the last connection is. */
    bufpool_file *pages[PAGE_SIZES];
    size_t page_size;
    stamp_kind kind;
    bool lacks_wal;                          /* as was seen since the pages were last dropped */
    unsigned char header[HEADER_STAMP_SIZE]; /* written by journal_stamp.c */
    struct {                                 /* by times.c */
        times_stamp times, wal_times;
        unsigned commits_to_time; /* of our next ones, how many keep `wal_times` up to date */
    };
    struct { /* by wal_stamp.c */
        wal_stamp wal;
        wal_history history;
        unsigned wal_users, own_writers, own_checkpointers;
    };
    const char *_Atomic note; /* why the last look at the file led past the pool */
} shared_file;

/* Joins the file that has `model`'s fixed fields, or adds a copy. NULL if out of memory. */
shared_file *shared_file_open(const shared_file *model);

/* The last close shows a local file to `last`. It then keeps the pages if their stamp can vouch for
 * them later, and otherwise drops them. */
void shared_file_close(shared_file *shared, void (*last)(shared_file *shared));

static inline void shared_file_lock(shared_file *shared)
{
    mutex_take(&shared->lock);
}

static inline void shared_file_unlock(shared_file *shared)
{
    mutex_release(&shared->lock);
}

/* With the file's lock. The first is NULL if out of memory. The stamp is kept for one page size at
 * a time, so it drops all pages if the size is another than last time. */
bufpool_file *shared_file_pages(shared_file *shared, size_t page_size);
void shared_file_drop_pages(shared_file *shared);
void shared_file_forget(shared_file *shared); /* the stamp too */

void shared_files_lock(void);
void shared_files_unlock(void);
mutex *shared_files_mutex(void); /* for the fork hooks */

/* With the list's lock. */
shared_file *shared_files_first(void);

void shared_files_drop_kept(void);

/* After a deletion through `parent`. A remote database that is made again has no new inode to show
 * it, and may well have the same header. */
void shared_files_note_deletion(const void *parent, const char *path);

/* In a forked child, which can use the kept files if it has the same pool. A signal handler may
 * have interrupted any call on this thread, so it only sets flags, and takes no lock (rule T3). */
void shared_files_disown(bool has_same_pool);

#endif
