/* Keeps the pool's pages equal to the file's while other processes write it. The rules are C1 to
 * C14 in docs/rules.md, and this is the whole interface: a handle reports what happens to its locks
 * and its file, and asks for pages. Pages are numbered from 1, as in SQLite.
 *
 * A handle that bypasses the pool needs to report nothing. To the others it is one more foreign
 * writer, which their stamps detect. */
#ifndef VFS_COHERENCE_COHERENCE_H
#define VFS_COHERENCE_COHERENCE_H

#include "vfs/coherence/file_times.h"
#include "vfs/log/log_file.h"
#include "vfs/lower/locks.h"

/* ---- One file's pages, for all of its handles. Any thread may call these. ---- */

typedef struct shared_pages shared_pages;

/* NULL if out of memory. */
shared_pages *shared_pages_create(times_quality quality);
void shared_pages_free(shared_pages *shared);

/* The pool's file that holds them, with its page size. NULL and 0 before the first look. */
const bufpool_file *shared_pages_file(shared_pages *shared, size_t *page_size);

/* Why the last look at the file led past the pool, or NULL. */
const char *shared_pages_note(const shared_pages *shared);

/* How often a look has found that somebody else had written the file. */
unsigned shared_pages_foreign_changes(const shared_pages *shared);

/* How many pages of all files have been dropped because the file changed, or may have. */
uint64_t shared_pages_stale_drops(void);

/* Safe at any moment. The second also has each handle's next transaction drop them again. */
void shared_pages_drop(shared_pages *shared);
void shared_pages_forget(shared_pages *shared);

/* In a forked child, which has none of the locks that the stamp rests on. Takes no lock. */
void shared_pages_disown(shared_pages *shared);

/* The WAL frame that a frame of the pool holds, by its tag, or 0 for a page that the file has. */
uint32_t shared_pages_wal_frame(uint64_t tag);

/* ---- One handle's view of them. Only the handle's thread calls these. ---- */

typedef struct coherence coherence;

typedef struct coherence_parts {
    shared_pages *shared;
    const lower_file *lower;
    const held_locks *locks;
    log_owner *logs;
    /* Must wait until nothing that was read under the view is in flight. With `pages_change`,
     * coherence_pages is about to give another answer. */
    void (*on_end)(void *context, bool pages_change);
    void *context;
} coherence_parts;

/* NULL if out of memory. */
coherence *coherence_open(coherence_parts parts);
void coherence_close(coherence *self);

/* After coherence_unlocking to SQLITE_LOCK_NONE, by the file's last handle. Whether the next one
 * could use the pages that are left. */
bool coherence_may_keep_pages(coherence *self);

/* Locks. Report one after it has been taken, and between disowning and releasing it. */
void coherence_locked(coherence *self, int level_before);
void coherence_unlocking(coherence *self);
void coherence_wal_locks_changed(coherence *self);

/* After the WAL's write lock has been released, and before the WAL's buffer is cleared. With
 * `may_add`, the pages of a commit enter the pool. */
void coherence_wal_write_ended(coherence *self, bool may_add);

/* Whether the handle's read lock may outlast its transaction. */
bool coherence_allows_lease(const coherence *self);

/* The wal-index has been mapped, or is about to be unmapped. The WAL has been opened or closed. */
void coherence_wal_mapped(coherence *self, const volatile void *first_region);
void coherence_wal_unmapping(coherence *self);
void coherence_wal_file_changed(coherence *self);

/* Calls `open`, which opens the WAL at `path`. */
int coherence_open_wal(coherence *self, const char *path, int (*open)(void *), void *context);

/* Doubts. The first drops all of the file's pages. The second has the next transaction trust no
 * more than a new connection's would. The third follows lower_step_aside. */
void coherence_start_over(coherence *self);
void coherence_look_as_new(coherence *self);
void coherence_step_aside(coherence *self);

/* Begins every request: compares the stamp, and drops stale pages. Returns the page size if the
 * pool may be used for this request. Otherwise returns 0, and sets `*result` if that is an error.
 */
size_t coherence_look(coherence *self, int *result);

/* As of the last look that succeeded, or 0 and NULL. */
size_t coherence_page_size(const coherence *self);
bufpool_file *coherence_pages(const coherence *self);

/* After a look. Both pin the file's version of a page. The first is NULL if the pool lacks it. The
 * second then reads it from `store`, and is NULL if the pool cannot hold it. */
bufpool_frame *coherence_find(coherence *self, uint32_t page);
bufpool_frame *coherence_load(coherence *self, uint32_t page, bufpool_store *store);

/* After a look. The file's first DATABASE_HEADER_SIZE bytes, if they are known. */
const unsigned char *coherence_header(const coherence *self);

/* As xFileSize; and as xAccess, for whether the WAL exists. */
int coherence_file_size(coherence *self, sqlite3_int64 *size);
int coherence_has_wal(coherence *self, int *answer);

/* Begins a request for a page in the WAL. `wal_frame` is set to the WAL frame whose page these
 * bytes are, or to 0 if the pool must not be used. Returns the page's number if that frame is
 * committed, or else 0. */
uint32_t coherence_look_in_wal(coherence *self, int length, sqlite3_int64 offset,
                               uint32_t *wal_frame);

/* After that look. The first pins that version of the page, or is NULL. The second offers the pool
 * what the caller then read. */
bufpool_frame *coherence_find_in_wal(coherence *self, uint32_t page, uint32_t wal_frame);
void coherence_read_from_wal(coherence *self, uint32_t page, uint32_t wal_frame, const void *data);

/* The last committed WAL frame that holds the page, or 0 if there is none that can safely be read.
 */
uint32_t coherence_newest_wal_frame(coherence *self, uint32_t page);

/* Changes to the database file. The first comes before each write or truncation at `offset`, even a
 * deferred one. The others come once the file has been changed, or `result` says why not. A page
 * that the pool lacks enters it only with `may_add`. */
int coherence_changing(coherence *self, sqlite3_int64 offset);
void coherence_wrote(coherence *self, const void *data, int length, sqlite3_int64 offset,
                     int result, bool may_add);
void coherence_truncated(coherence *self, sqlite3_int64 size);

/* For SQLITE_FCNTL_SIZE_HINT, which may extend the file; and for SQLITE_FCNTL_COMMIT_PHASETWO, when
 * nothing is deferred. */
void coherence_size_hinted(coherence *self);
void coherence_committed(coherence *self);

/* After coherence_changing. Whether this write is the first of a commit with a rollback journal. */
bool coherence_begins_commit(const coherence *self, const void *data, int length,
                             sqlite3_int64 offset);

#endif
