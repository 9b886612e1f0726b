/* What a handle's own locks and writes do to the pool and to its view. */
#include "vfs/coherence/times.h"
#include "vfs/coherence/wal_stamp.h"

#include <stdlib.h>

/* The header up to the journal mode. */
#define FORMAT_BYTES 20

coherence *coherence_open(coherence_parts parts)
{
    coherence *self = malloc(sizeof *self);
    if (self) {
        *self = (coherence){.parts = parts, .known_size = -1};
        state_end_view(self);
    }
    return self;
}

void coherence_close(coherence *self)
{
    ASSERT(C3, self->state != VIEW_WAL);
    free(self);
}

void coherence_start_over(coherence *self)
{
    shared_pages_forget(self->parts.shared);
    self->seen.generation = 0;
    self->known_size = -1;
    state_end_view(self);
}

void coherence_look_as_new(coherence *self)
{
    if (self->parts.lower->may_be_remote)
        shared_pages_drop(self->parts.shared);
    self->has_compared_times = false;
    self->seen.generation = 0;
    if (!self->has_uncommitted)
        state_end_view(self);
}

/* Rule C9. Another process may finish the rollback, and then commit under the very same header. */
static void end_changes(coherence *self)
{
    if (self->has_uncommitted)
        coherence_start_over(self);
    self->has_uncommitted = false;
    times_after_own_writes(self);
}

/* In exclusive locking mode only the first commit changes the header, so later ones would not show.
 */
void coherence_step_aside(coherence *self)
{
    self->has_uncommitted |= self->parts.locks->level == SQLITE_LOCK_EXCLUSIVE;
    end_changes(self);
    coherence_wal_unmapping(self);
    state_end_view(self);
}

void coherence_wal_file_changed(coherence *self)
{
    self->known_size = -1;
    state_end_view(self);
}

void coherence_locked(coherence *self, int level_before)
{
    if (level_before == SQLITE_LOCK_NONE)
        state_end_view(self);
    wal_stamp_update_claims(self);
}

void coherence_unlocking(coherence *self)
{
    bool is_last_lock = self->parts.locks->level == SQLITE_LOCK_NONE;
    end_changes(self);
    wal_stamp_update_claims(self);
    if (is_last_lock)
        coherence_wal_unmapping(self);
    if (is_last_lock || self->parts.logs->wal)
        state_end_view(self);
}

/* With the write lock. Rule C8: a commit may fail after its frames were written, and their numbers
 * are then used again. So they enter the pool only if the wal-index counts them. */
static void note_wal_commit(coherence *self)
{
    const log_file *wal = self->parts.logs->wal;
    int result;
    if (!wal || !wal->ends_with_commit || !coherence_look(self, &result))
        return;
    uint32_t next_frame = wal_frame_at(write_buffer_end(&wal->buffer), self->page_size);
    if (next_frame == self->seen.header.last_frame + 1)
        self->commit_generation = self->seen.generation;
}

void coherence_wal_locks_changed(coherence *self)
{
    if (self->claims.writes && !wal_stamp_claims_of_locks(self).writes)
        note_wal_commit(self);
    wal_stamp_update_claims(self);
}

/* The copying is left until now, so that the next writer need not wait for it. */
void coherence_wal_write_ended(coherence *self, bool may_add)
{
    uint32_t generation = self->commit_generation;
    self->commit_generation = 0;
    if (!generation || !may_add)
        return;
    const write_buffer *buffer = &self->parts.logs->wal->buffer;
    uint32_t wal_frame = wal_frame_at(buffer->offset, self->page_size);
    for (size_t at = 0; at < buffer->length; at += WAL_FRAME_HEADER_SIZE + self->page_size) {
        uint64_t tag = TAG_VERSION(generation, wal_frame++) | TAG_NOT_IN_FILE;
        (void)bufpool_page_put(self->pages, read_u32(buffer->bytes + at),
                               buffer->bytes + at + WAL_FRAME_HEADER_SIZE, tag, NULL);
    }
}

void coherence_committed(coherence *self)
{
    /* In exclusive locking mode, no release of the write lock marks the end. */
    if (self->state == VIEW_WAL && self->parts.locks->level == SQLITE_LOCK_EXCLUSIVE) {
        note_wal_commit(self);
        coherence_wal_write_ended(self, true);
    }
    self->has_uncommitted = false;
    times_after_own_writes(self);
}

void coherence_size_hinted(coherence *self)
{
    self->known_size = -1;
    if (self->state != VIEW_BYPASS && !self->parts.lower->segment_size &&
        self->parts.locks->level == SQLITE_LOCK_EXCLUSIVE)
        times_before_own_write(self, 0);
}

int coherence_changing(coherence *self, sqlite3_int64 offset)
{
    int result = SQLITE_OK;
    (void)coherence_look(self, &result);
    if (result != SQLITE_OK)
        return result;
    if (!state_has_wal(self) && self->parts.locks->level == SQLITE_LOCK_EXCLUSIVE)
        self->has_uncommitted = true;
    if (self->state != VIEW_BYPASS)
        times_before_own_write(self, offset);
    return SQLITE_OK;
}

static bool is_one_page(const coherence *self, int length, sqlite3_int64 offset)
{
    return (size_t)length == self->page_size && !((size_t)offset & (self->page_size - 1));
}

static uint64_t page_at(const coherence *self, sqlite3_int64 offset)
{
    return ((uint64_t)offset >> __builtin_ctzl(self->page_size)) + 1;
}

/* Whether a write leaves the page size and the journal mode, on which the view rests, alone. */
static bool keeps_format(const coherence *self, const void *data, int length, sqlite3_int64 offset)
{
    return offset >= DATABASE_HEADER_SIZE ||
           (is_one_page(self, length, offset) && memcmp(data, self->header, FORMAT_BYTES) == 0);
}

/* A commit writes its pages in order, and the first has the next change counter. */
bool coherence_begins_commit(const coherence *self, const void *data, int length,
                             sqlite3_int64 offset)
{
    return offset == 0 && coherence_header(self) && keeps_format(self, data, length, offset) &&
           read_u32((const unsigned char *)data + HEADER_CHANGE_COUNTER) ==
               read_u32(self->header + HEADER_CHANGE_COUNTER) + 1;
}

/* Our checkpoint has written the page. A local shim may not read back what it was given: cksumvfs
 * lets a checkpoint copy a damaged page that a query must fail on (rule C13). */
static void note_checkpointed(coherence *self, uint64_t page, const void *data)
{
    bufpool_frame *frame = bufpool_page_find(self->pages, page);
    if (!frame)
        return;
    uint64_t tag = bufpool_frame_tag(frame);
    bool is_same = memcmp(bufpool_frame_data(frame), data, self->page_size) == 0;
    if (is_same)
        bufpool_frame_set_tag(frame, TAG_VERSION_OF(tag));
    bufpool_frame_unpin(frame, false);

    bool is_newer = (tag & TAG_NOT_IN_FILE) && self->state == VIEW_WAL &&
                    TAG_VERSION_OF(tag) > TAG_VERSION(self->seen.generation,
                                                      wal_index_word(self->index.first_region,
                                                                     WAL_INDEX_BACKFILL_ATTEMPTED));
    if (is_same || is_newer)
        return;
    if (self->parts.lower->is_unix || self->parts.lower->is_remote)
        (void)bufpool_page_put(self->pages, page, data, 0, NULL);
    else
        bufpool_pages_discard(self->pages, page, page);
}

static bool is_resident(coherence *self, uint64_t page)
{
    bufpool_frame *frame = bufpool_page_find(self->pages, page);
    if (frame)
        bufpool_frame_unpin(frame, false);
    return frame;
}

static void note_header(coherence *self, const void *data)
{
    memcpy(self->header, data, sizeof self->header);
    state_lock(self->parts.shared);
    memcpy(self->parts.shared->header, data, sizeof self->header);
    state_unlock(self->parts.shared);
}

/* A parent may change the bytes on their way, as one that adds checksums does in place. That is
 * why the pool takes them after the write. */
void coherence_wrote(coherence *self, const void *data, int length, sqlite3_int64 offset,
                     int result, bool may_add)
{
    ASSERT(C1, self->state != VIEW_UNCHECKED);
    bool has_wal = state_has_wal(self);
    self->known_size = -1;
    if (result == SQLITE_OK && self->pages)
        bufpool_file_count_writes(self->pages, 1);

    if (self->state == VIEW_BYPASS || (!has_wal && !keeps_format(self, data, length, offset))) {
        if (!has_wal && offset < DATABASE_HEADER_SIZE)
            coherence_start_over(self);
    } else if (result != SQLITE_OK || !is_one_page(self, length, offset)) {
        bufpool_pages_discard(self->pages, page_at(self, offset),
                              page_at(self, offset + length - 1));
    } else if (has_wal) {
        note_checkpointed(self, page_at(self, offset), data);
    } else {
        if (may_add || is_resident(self, page_at(self, offset)))
            (void)bufpool_page_put(self->pages, page_at(self, offset), data, 0, NULL);
        if (offset == 0)
            note_header(self, data);
    }
}

void coherence_truncated(coherence *self, sqlite3_int64 size)
{
    self->known_size = -1;
    if (self->state != VIEW_BYPASS)
        bufpool_pages_discard(self->pages, page_at(self, size), BUFPOOL_INVALID_PAGE);
    /* This is a checkpoint's last change. In exclusive locking mode no unlock follows it. */
    if (state_has_wal(self))
        times_after_own_writes(self);
    else if (size < DATABASE_HEADER_SIZE)
        coherence_start_over(self);
}
