/* Answering a handle's requests: whether the pool may be used, and with which version of a page. */
#include "vfs/base/verify.h"
#include "vfs/coherence/times.h"
#include "vfs/coherence/wal_stamp.h"

/* With the file's lock. Rule C2: a commit changes the 16 bytes at offset 24, and the rest of the
 * header shows a tool that patches a field, such as the schema's version, in place. */
static void compare_header(coherence *self)
{
    shared_pages *shared = self->parts.shared;
    bool stamp_holds = shared->kind == STAMP_JOURNAL &&
                       memcmp(shared->header, self->header, sizeof self->header) == 0;
    shared->foreign_changes += shared->kind == STAMP_JOURNAL && !stamp_holds;
    if (times_compare(self, stamp_holds))
        return;
    state_forget(shared);
    shared->kind = STAMP_JOURNAL;
    memcpy(shared->header, self->header, sizeof self->header);
}

/* Turns VIEW_UNCHECKED into VIEW_STABLE or VIEW_BYPASS. */
static int look_at_header(coherence *self)
{
    shared_pages *shared = self->parts.shared;
    log_owner *logs = self->parts.logs;
    int result = state_read_header(self, self->header);
    if (result != SQLITE_OK)
        return result;
    /* A file that was cut short keeps its header, and only its size lets SQLite report it. */
    self->known_size = -1;
    self->state = VIEW_BYPASS;
    size_t page_size = logs->wal_page_size = header_page_size(self->header);

    /* A WAL whose index is in the heap: nobody else can open the file, and nothing stamps it. */
    bool has_private_wal = logs->wal && self->parts.locks->level == SQLITE_LOCK_EXCLUSIVE;
    bool has_shared_wal = !has_private_wal && !self->parts.lower->is_immutable &&
                          (logs->wal || header_is_wal(self->header));
    state_lock(shared);
    if (!shared->wal_users) {
        shared->note = !page_size && self->header[0] ? "its header is not SQLite's"
                       : has_shared_wal && logs->wal ? "its wal-index cannot be read"
                                                     : NULL;
        if (page_size && !has_shared_wal && state_begin_view(self, VIEW_STABLE, page_size)) {
            if (has_private_wal)
                state_forget(shared);
            else
                compare_header(self);
        }
    }
    state_unlock(shared);
    return SQLITE_OK;
}

static bool is_current(const coherence *self)
{
    return self->state == VIEW_STABLE || (self->state == VIEW_WAL && state_wal_is_current(self));
}

__attribute__((noinline)) static size_t look_slowly(coherence *self, int *result)
{
    if (self->state == VIEW_UNCHECKED)
        *result = look_at_header(self);
    bool is_usable =
        self->state == VIEW_STABLE || (self->state == VIEW_WAL && wal_stamp_compare(self));
    return is_usable ? self->page_size : 0;
}

size_t coherence_look(coherence *self, int *result)
{
    return is_current(self) ? self->page_size : look_slowly(self, result);
}

size_t coherence_page_size(const coherence *self)
{
    return self->page_size;
}

bufpool_file *coherence_pages(const coherence *self)
{
    return self->pages;
}

static bool is_under_lock(const coherence *self)
{
    return (self->state == VIEW_STABLE || self->state == VIEW_WAL) &&
           (self->parts.locks->level > SQLITE_LOCK_NONE || self->parts.lower->is_immutable);
}

bufpool_frame *coherence_find(coherence *self, uint32_t page)
{
    ASSERT(C1, is_under_lock(self));
    bufpool_frame *frame = bufpool_page_find(self->pages, page);
    if (!frame || !(bufpool_frame_tag(frame) & TAG_NOT_IN_FILE))
        return frame;
    bufpool_frame_unpin(frame, false);
    return NULL;
}

/* The pool may hold a version from the WAL, even one that was committed during this call (rule C8).
 * If it has not been checkpointed it stays, for readers with newer snapshots. */
bufpool_frame *coherence_load(coherence *self, uint32_t page, bufpool_store *store)
{
    ASSERT(C1, is_under_lock(self));
    for (int attempt = 0; attempt < 2; attempt++) {
        bufpool_frame *frame;
        PAUSE_POINT("before loading a page");
        if (bufpool_page_load(self->pages, store, page, &frame) != BUFPOOL_OK)
            break;
        uint64_t tag = bufpool_frame_tag(frame);
        if (!(tag & TAG_NOT_IN_FILE))
            return frame;
        bufpool_frame_unpin(frame, false);
        if (TAG_VERSION_OF(tag) > TAG_VERSION(self->seen.generation, self->seen.header.backfill))
            break;
        bufpool_pages_discard(self->pages, page, page);
    }
    return NULL;
}

const unsigned char *coherence_header(const coherence *self)
{
    return self->state == VIEW_STABLE && !self->parts.logs->wal ? self->header : NULL;
}

/* Rule C12. A checkpoint changes the size before it changes the stamp, but none runs while a reader
 * holds the first read lock, and only such a reader has no other way to know the size. */
int coherence_file_size(coherence *self, sqlite3_int64 *size)
{
    bool is_covered =
        is_current(self) &&
        (self->state == VIEW_STABLE || (self->parts.locks->shared_wal & WAL_SLOT(WAL_LOCK_READ_0)));
    if (is_covered && self->known_size >= 0) {
        *size = self->known_size;
        VERIFY_SIZE(self->parts.lower->file, *size);
        return SQLITE_OK;
    }
    int result = lower_size(self->parts.lower, size);
    if (result == SQLITE_OK && is_covered)
        self->known_size = *size;
    return result;
}

/* SQLite asks in each transaction, which costs a remote file a round trip. It changes the header
 * before it makes a WAL, so we remember that there is none until the header changes. */
int coherence_has_wal(coherence *self, int *answer)
{
    shared_pages *shared = self->parts.shared;
    int result = SQLITE_OK;
    bool is_stamped =
        !self->parts.logs->wal && coherence_look(self, &result) && self->state == VIEW_STABLE;
    state_lock(shared);
    bool lacks_wal = is_stamped && shared->lacks_wal;
    state_unlock(shared);
    *answer = 0;
    if (lacks_wal || result != SQLITE_OK)
        return result;

    const lower_file *lower = self->parts.lower;
    result = lower->parent->xAccess(lower->parent, lower->wal_name, SQLITE_ACCESS_EXISTS, answer);
    state_lock(shared);
    shared->lacks_wal = is_stamped && result == SQLITE_OK && !*answer;
    state_unlock(shared);
    return result;
}

uint32_t coherence_look_in_wal(coherence *self, int length, sqlite3_int64 offset,
                               uint32_t *wal_frame)
{
    int result = SQLITE_OK;
    *wal_frame = 0;
    if (self->state == VIEW_WAL && (size_t)length == self->page_size &&
        coherence_look(self, &result))
        *wal_frame = wal_frame_at(offset - WAL_FRAME_HEADER_SIZE, self->page_size);
    /* A frame that is not committed may be written again (rule C8). */
    return *wal_frame && *wal_frame <= self->seen.header.last_frame
               ? wal_index_page(&self->index, *wal_frame)
               : 0;
}

bufpool_frame *coherence_find_in_wal(coherence *self, uint32_t page, uint32_t wal_frame)
{
    ASSERT(C1, is_under_lock(self));
    bufpool_frame *frame = bufpool_page_find(self->pages, page);
    if (!frame ||
        TAG_VERSION_OF(bufpool_frame_tag(frame)) == TAG_VERSION(self->seen.generation, wal_frame))
        return frame;
    bufpool_frame_unpin(frame, false);
    return NULL;
}

/* A newer version stays, as most readers will want that. */
void coherence_read_from_wal(coherence *self, uint32_t page, uint32_t wal_frame, const void *data)
{
    uint64_t version = TAG_VERSION(self->seen.generation, wal_frame);
    bufpool_frame *frame = bufpool_page_find(self->pages, page);
    bool has_newer = frame && TAG_VERSION_OF(bufpool_frame_tag(frame)) >= version;
    if (frame)
        bufpool_frame_unpin(frame, false);
    if (!has_newer)
        (void)bufpool_page_put(self->pages, page, data, version | TAG_NOT_IN_FILE, NULL);
}

/* Only these locks keep the WAL from being restarted under the reader. */
uint32_t coherence_newest_wal_frame(coherence *self, uint32_t page)
{
    const held_locks *locks = self->parts.locks;
    bool is_protected =
        locks->shared_wal >> WAL_LOCK_READ_1 || locks->level == SQLITE_LOCK_EXCLUSIVE;
    wal_header header;
    return self->state == VIEW_WAL && self->parts.logs->wal && is_protected &&
                   wal_index_header(&self->index, &header)
               ? wal_index_frame(&self->index, &header, page)
               : 0;
}
