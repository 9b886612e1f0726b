/* One connection's handle on a main database file. SQLite uses it from one thread at a time.
 *
 * A handle that bypasses the pool needs to tell it nothing: to the others it is one more foreign
 * writer, which their stamps detect. Pages are numbered from 1, as in SQLite. */
#ifndef VFS_DATABASE_H
#define VFS_DATABASE_H

#include "vfs/format.h"
#include "vfs/log_file.h"
#include "vfs/name_link.h"
#include "vfs/recent.h"
#include "vfs/runtime.h"
#include "vfs/shared_file.h"
#include "vfs/wal_index.h"

#define MOST_LENT_PAGES 128
#define MOST_UNWRITTEN_PAGES 128

/* A file control that sets a `database *`, and reaches it through any shim above. */
#define FCNTL_BUFPOOL_DATABASE 0x62756670

/* The pool holds one version of a page, usually the newest, and the frame's tag says which.
 * 0 is the file's version. A WAL frame's number and generation say that it is that frame's. */
#define TAG_NOT_IN_FILE UINT64_C(1) /* only in the WAL so far */
#define TAG_UNWRITTEN UINT64_C(2)   /* the file's version, once its writer has flushed it */
#define TAG_VERSION(generation, frame) ((uint64_t)(generation) << 34 | (uint64_t)(frame) << 2)
#define TAG_VERSION_OF(tag) ((tag) & ~(TAG_NOT_IN_FILE | TAG_UNWRITTEN))
#define TAG_WAL_FRAME(tag) ((uint32_t)((tag) >> 2))

/* Whether the handle may use the pool. */
typedef enum database_view {
    VIEW_BYPASS,
    VIEW_UNCHECKED, /* locked, but the stamp has not been compared yet */
    VIEW_STABLE,    /* yes: our lock keeps out every other writer */
    VIEW_WAL        /* yes, if the wal-index still matches `seen` */
} database_view;

/* What a handle's locks prove to be its own doing, and so no reason to drop pages. */
enum { CLAIM_RESTARTS = 1, CLAIM_CHECKPOINTS = 2 };

/* Whether the start of a transaction looks for a running integrity check. */
typedef enum check_watch { WATCH_UNDECIDED, WATCH_NOT, WATCH_ONCE, WATCH_ALWAYS } check_watch;

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): grouped by use, the hit path first */
typedef struct database {
    /* The hit path. */
    database_view view;
    unsigned page_shift;
    size_t page_size;
    bufpool_file *pages;
    wal_index index;
    wal_stamp seen;
    int lock;
    unsigned exclusive_wal_locks, shared_wal_locks; /* a bit for each slot */
    size_t lent_count;
    struct read_ahead *read_ahead; /* NULL until the first miss */
    bool watch_hits;               /* for the read-ahead */
    recent_pages recent;
    struct {
        void *data;
        bufpool_frame *frame;
        uint32_t page;
    } lent[MOST_LENT_PAGES]; /* to SQLite, without a copy */

    /* Fixed. */
    sqlite3_vfs *parent;
    sqlite3_file *lower;
    shared_file *shared;
    const char *name;
    sqlite3 **_Atomic connection; /* NULL unless SQLite has said */
    int descriptor;               /* the parent's own, never closed here; -1 if unknown */
    bool segmented;
    bool merges_writes; /* only for the unix VFS: another parent may depend on seeing each page */
    name_link journal_link, wal_link;
    sqlite3_io_methods methods;

    log_file *journal, *wal;
    size_t wal_page_size;
    bool checkpointing;
    struct {
        sqlite3_int64 start;
        size_t bytes;
    } writeback; /* what the checkpoint has written and the system has not been told to start on */
    uint32_t checkpointed_frame; /* the WAL frame that was read last */
    sqlite3_int64 mmap_size, stock_mmap_size;
    check_watch check_watch;
    enum { FILLING_UNKNOWN, FILLING_ALLOWED, FILLING_REFUSED } filling; /* in this transaction */
    bool cut_off;   /* by SQLITE_FCNTL_NULL_IO */
    unsigned forks; /* the process's count when the handle last wrote */

    /* Against the WAL-reset race. */
    const uint32_t *wal_region; /* the wal-index's first, also where the pool is bypassed */
    uint64_t checkpoint_salt;

    /* Coherence. */
    unsigned char header[HEADER_STAMP_OFFSET + HEADER_STAMP_SIZE]; /* in VIEW_STABLE */
    bool has_checked;                                              /* the file's times */
    uint64_t writing_part; /* one more than the part last written, until the writes end */
    bool uncommitted;      /* the pool or its stamp shows writes that may yet be rolled back */
    unsigned claims;
    sqlite3_int64 known_size; /* -1, or the file's size for as long as the stamp holds */

    /* I/O for the pool. */
    bufpool_store store;
    int store_result;
    bool committing; /* the commit has written the first page */
    bool past_sync;  /* SQLITE_FCNTL_SYNC has come, and no other is due before the commit */
    size_t unwritten_count;
    uint32_t last_unwritten; /* no unwritten page is higher */
    bufpool_frame *unwritten[MOST_UNWRITTEN_PAGES];
} database;

typedef struct database_file {
    sqlite3_file base;
    database *database;
} database_file;

static inline database *database_of(sqlite3_file *file)
{
    return ((database_file *)file)->database;
}

/* What is deferred in an inherited handle is the parent process's, and is not written. A child that
 * itself writes through the handle carries on the transaction, and so takes that over. */
static inline bool database_is_inherited(const database *db)
{
    return db->forks != runtime.forks;
}

static inline void database_take_over(database *db)
{
    db->forks = runtime.forks;
}

static inline int lower_sector_size(sqlite3_file *lower)
{
    return lower->pMethods->xSectorSize ? lower->pMethods->xSectorSize(lower) : 4096;
}

/* ---- database_open.c ---- */

int database_open(sqlite3_vfs *parent, const char *name, sqlite3_file *file, int flags,
                  int *out_flags);
int database_close(sqlite3_file *file);

/* ---- database_methods.c: locks, shared memory and file controls ---- */

void database_choose_methods(database *db);

/* ---- database_read.c ---- */

int database_read(sqlite3_file *file, void *out, int length, sqlite3_int64 offset);
int database_fetch(sqlite3_file *file, sqlite3_int64 offset, int length, void **out);
int database_unfetch(sqlite3_file *file, sqlite3_int64 offset, void *data);
int database_file_size(sqlite3_file *file, sqlite3_int64 *size);

/* Takes back whatever is still lent. */
void database_end_lending(database *db);

/* False if the program has replaced the parent's reads since the file was opened: what they give
 * is not for other connections. */
bool database_may_fill(database *db);

/* Notes a request for the page, and says whether it is a new use. */
bufpool_access database_note_request(database *db, uint32_t page);

/* With a usable view: pins the file's version of the page, reading it if need be. Sets `*frame` to
 * NULL if the pool cannot serve it. */
int database_pin_page(database *db, uint32_t page, bufpool_access access, bufpool_frame **frame);

/* ---- database_write.c ---- */

int database_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset);
int database_truncate(sqlite3_file *file, sqlite3_int64 size);

/* Writes the journal's and the database's deferred bytes. Pages that fail stay deferred. */
int database_flush(database *db);

/* Before the exclusive lock is given up: writes what it can, and drops the rest. */
void database_end_writing(database *db);

/* ---- database_store.c: the handle as a store of the pool ---- */

extern const bufpool_store_methods database_store_methods;

/* ---- wal_pages.c: versions of pages that are in the WAL ---- */

/* As xRead of the WAL, if that reads the page of a committed frame; otherwise returns false. */
bool wal_pages_read(database *db, void *out, int length, sqlite3_int64 offset, int *result);

/* With the write lock: the generation of the frames just written if they are committed, else 0. */
uint32_t wal_pages_committed(database *db);
void wal_pages_publish(database *db, uint32_t generation);

/* Brings the pool up to date with a page that our checkpoint has written. */
void wal_pages_checkpointed(database *db, uint32_t page, const void *data);

/* ---- coherence.c ---- */

/* Compares the stamp, dropping stale pages, and sets `*usable` if the pool may be used now. */
int coherence_check(database *db, bool *usable);

/* The same answer without work, in the usual case. */
static inline bool coherence_is_current(const database *db)
{
    return db->view == VIEW_STABLE ||
           (db->view == VIEW_WAL && db->seen.generation &&
            wal_index_word(db->index.first_region, WAL_INDEX_BACKFILL) == db->seen.backfill &&
            wal_index_checksum(&db->index) == db->seen.checksum);
}

static inline int coherence_ensure(database *db, bool *usable)
{
    *usable = coherence_is_current(db);
    return *usable ? SQLITE_OK : coherence_check(db, usable);
}

/* Has the next access look at the file afresh, if a lock allows that. */
void coherence_recheck(database *db);

/* Has the next transaction compare the file's times, as a new connection's first does. */
void coherence_look_as_new(database *db);

/* Around our own writes, so that the times that they leave are not taken for somebody else's. */
void coherence_begin_write(database *db, sqlite3_int64 offset);
void coherence_end_writes(database *db);

/* Drops all of the file's pages. */
void coherence_forget(database *db);

/* Our own changes to a database with a rollback journal. */
void coherence_header_written(database *db, const unsigned char *page);
void coherence_committed(database *db);

void coherence_set_wal(database *db, log_file *wal);
void coherence_join_wal(database *db, const volatile void *first_region);
void coherence_leave_wal(database *db);

/* Call after taking locks and before releasing them, with the handle's record of them updated. */
void coherence_update_claims(database *db);

#endif
