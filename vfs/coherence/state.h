/* What the files of this folder share. Nothing outside it includes this. */
#ifndef VFS_COHERENCE_STATE_H
#define VFS_COHERENCE_STATE_H

#include "bufpool/base/mutex.h"
#include "vfs/base/format.h"
#include "vfs/coherence/coherence.h"
#include "vfs/coherence/wal_index.h"

/* The pool holds one version of a page, and the frame's tag says which (rule C8). 0 is the file's
 * version. A generation and a number say that it is that WAL frame's. */
#define TAG_NOT_IN_FILE UINT64_C(1) /* only in the WAL so far */
#define TAG_VERSION(generation, frame) ((uint64_t)(generation) << 33 | (uint64_t)(frame) << 1)
#define TAG_VERSION_OF(tag) ((tag) & ~TAG_NOT_IN_FILE)
#define LAST_GENERATION ((UINT32_C(1) << 31) - 1)

#define PAGE_SIZES 8

typedef enum stamp_kind {
    STAMP_NONE,
    STAMP_JOURNAL,
    STAMP_WAL,
    STAMP_TIMES /* we have closed the wal-index, so only the file's times can vouch for the pages */
} stamp_kind;

typedef struct wal_stamp {
    wal_header header;
    uint32_t generation; /* from 1. It changes whenever the frames' numbers may be used again */
    bool is_foreign;     /* another process made the header's last change */
} wal_stamp;

struct shared_pages {
    times_quality times_quality; /* fixed */
    bool is_inherited;           /* by a forked child, which has none of its parent's locks */
    const char *_Atomic note;
    atomic_uint foreign_changes;

    mutex lock; /* "the file's lock", which guards the rest */
    /* A handle may still name the pages of an earlier page size, so none is closed early. */
    bufpool_file *files[PAGE_SIZES];
    size_t page_size;
    stamp_kind kind;
    unsigned char header[DATABASE_HEADER_SIZE]; /* for STAMP_JOURNAL */
    bool lacks_wal;                             /* as was seen since the pages were last dropped */
    wal_stamp wal;                              /* for STAMP_WAL */
    unsigned wal_users, own_writers, own_checkpointers;
    times_stamp times, wal_times;
    unsigned commits_to_time; /* of our next ones, how many keep `wal_times` up to date */
};

/* Whether the handle may use the pool. */
typedef enum view_state {
    VIEW_BYPASS,
    VIEW_UNCHECKED, /* locked, but the stamp has not been compared yet */
    VIEW_STABLE,    /* yes: our lock keeps out every other writer */
    VIEW_WAL        /* yes, if the wal-index still matches the stamp that was seen */
} view_state;

/* What a handle's locks prove to be its own doing (rule C7). */
typedef struct wal_claims {
    bool writes; /* commits and restarts */
    bool checkpoints;
    bool recovers; /* which may leave fewer frames than there were */
} wal_claims;

struct coherence {
    /* What a hit reads. */
    view_state state;
    size_t page_size;
    bufpool_file *pages;
    wal_stamp seen; /* generation 0 if there is none */
    wal_index index;

    coherence_parts parts;
    sqlite3_int64 known_size; /* -1, or the file's size for as long as the stamp holds */

    /* With a rollback journal. */
    unsigned char header[DATABASE_HEADER_SIZE]; /* in VIEW_STABLE */
    bool has_uncommitted; /* the pool or its stamp shows writes that may yet be rolled back */

    /* In WAL mode. */
    wal_claims claims;
    uint32_t commit_generation; /* of the commit that is still to enter the pool, or 0 */

    /* By times.c. */
    bool has_compared_times, is_timing_writes;
    uint64_t last_part; /* that was written, while `is_timing_writes` */
};

static inline void state_lock(shared_pages *shared)
{
    mutex_take(&shared->lock);
}

static inline void state_unlock(shared_pages *shared)
{
    mutex_release(&shared->lock);
}

/* With the file's lock. Drops the pages and their stamp. */
void state_forget(shared_pages *shared);

/* Drops a page that another process has changed, and counts it. */
void state_drop_stale(bufpool_file *file, bufpool_page_id page);

/* With the file's lock. Has the stamp stand for pages of this size, dropping those of another.
 * Returns their file, or NULL if out of memory. */
bufpool_file *state_use_page_size(shared_pages *shared, size_t page_size);

/* With the file's lock. Enters VIEW_STABLE or VIEW_WAL; false if out of memory. */
bool state_begin_view(coherence *self, view_state state, size_t page_size);

/* Has the next request look at the file afresh, if a lock allows that. VIEW_WAL stays, since each
 * of its requests looks anyway. */
void state_end_view(coherence *self);

/* A file that is too short has a header of zeros. */
int state_read_header(const coherence *self, unsigned char header[DATABASE_HEADER_SIZE]);

static inline bool state_has_wal(const coherence *self)
{
    return self->state == VIEW_WAL || self->parts.logs->wal;
}

/* In VIEW_WAL. Whether the wal-index is as it was at the last look (rule C3). */
static inline bool state_wal_is_current(const coherence *self)
{
    return self->seen.generation &&
           wal_index_word(self->index.first_region, WAL_INDEX_BACKFILL) ==
               self->seen.header.backfill &&
           wal_index_checksum(&self->index) == self->seen.header.checksum;
}

#endif
