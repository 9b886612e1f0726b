#include "vfs/coherence/wal_stamp.h"
#include "bufpool/base/cancel.h"
#include "vfs/coherence/times.h"

#define STEPS_ALWAYS_WORTHWHILE 64
#define STEPS_PER_COMMIT 8 /* it takes a read of the WAL */
#define USUAL_CHECKPOINT_FRAMES 1000

/* Following others' work takes a step for each checkpointed frame, and several for each commit.
 * With more steps than there are pages to save, it is cheaper to drop them all. */
static bool is_worth_following(const coherence *self, uint64_t steps)
{
    return steps <= bufpool_file_resident(self->pages) + STEPS_ALWAYS_WORTHWHILE;
}

typedef struct frame_header {
    bool ends_commit;
    uint64_t checksum; /* of the WAL up to the frame's end */
} frame_header;

/* All zeros if it cannot be read. */
static frame_header read_frame_header(const coherence *self, uint32_t frame)
{
    UNCANCELLABLE; /* the caller holds a lock that others need */
    const log_file *wal = self->parts.logs->wal;
    unsigned char bytes[WAL_FRAME_HEADER_SIZE];
    if (!wal || wal->lower->pMethods->xRead(wal->lower, bytes, sizeof bytes,
                                            wal_frame_offset(frame, self->page_size)) != SQLITE_OK)
        return (frame_header){0};
    return (frame_header){read_u32(bytes + 4) != 0,
                          (uint64_t)read_u32(bytes + 16) << 32 | read_u32(bytes + 20)};
}

/* Counts, up to `wanted`, the commits that end between two frames. A commit writes its pages in
 * ascending order, so most end where the next page number is no higher. `likely` chooses between
 * those frames and the others, since each look costs a read. */
static uint32_t count_commits(coherence *self, uint32_t after, uint32_t before, bool likely,
                              uint32_t wanted)
{
    uint32_t found = 0;
    for (uint32_t frame = after + 1; frame < before && found < wanted; frame++) {
        bool falls = wal_index_page(&self->index, frame + 1) <= wal_index_page(&self->index, frame);
        if (falls == likely && read_frame_header(self, frame).ends_commit)
            found++;
    }
    return found;
}

/* Rule C5. A replicator writes the file and then just counts a change. A recovery keeps the salt,
 * and may have found fewer frames than we saw. */
static bool commits_explain(coherence *self, const wal_header *old, const wal_header *now)
{
    uint32_t commits = now->changes - old->changes;
    if (now->last_frame <= old->last_frame || !commits ||
        !is_worth_following(self, (uint64_t)commits * STEPS_PER_COMMIT))
        return false;
    if (old->last_frame && read_frame_header(self, old->last_frame).checksum != old->frame_checksum)
        return false;
    uint32_t missing = commits - 1; /* the last frame ends one */
    missing -= count_commits(self, old->last_frame, now->last_frame, true, missing);
    missing -= count_commits(self, old->last_frame, now->last_frame, false, missing);
    return !missing;
}

/* Rule C4. False if the pages that the checkpoints moved cannot be told. */
static bool drop_checkpointed(coherence *self, uint32_t old_backfill, uint32_t backfill)
{
    if (backfill > old_backfill && !is_worth_following(self, backfill - old_backfill))
        return false;
    for (uint32_t frame = old_backfill; frame < backfill; frame++) {
        uint32_t page = wal_index_page(&self->index, frame + 1);
        if (!page)
            return false;
        state_drop_stale(self->pages, page);
    }
    return true;
}

/* Drops the pages that have changed since the stamp. Returns false if all must go.
 *
 *   since the stamp     while we claim it   otherwise
 *   commits             nothing goes        nothing goes, if the WAL holds them (C5)
 *   a checkpoint        nothing goes        the pages of its frames go (C4)
 *   a restart           nothing goes        all go (C6)
 */
static bool follow(coherence *self, const wal_header *now)
{
    shared_pages *shared = self->parts.shared;
    const wal_header *old = &shared->wal.header;
    bool we_write = shared->own_writers && !shared->is_inherited;
    bool we_checkpoint = shared->own_checkpointers && !shared->is_inherited;
    bool has_restarted = now->salt != old->salt;

    if (now->checksum != old->checksum && !we_write) {
        shared->wal.is_foreign = true;
        shared->foreign_changes++;
        if (has_restarted || !commits_explain(self, old, now))
            return false;
    }
    PAUSE_POINT("before reading the checkpointed frames' pages");
    if (!we_checkpoint &&
        !drop_checkpointed(self, has_restarted ? 0 : old->backfill, now->backfill))
        return false;
    /* Another's restart may have overwritten all that was read since the header: the backfill, the
     * page numbers and the frames. Our own waits for the file's lock before it does. */
    return we_write || wal_index_salt(&self->index) == now->salt;
}

/* With the file's lock. Moves the stamp to the wal-index's present state. The times are read after
 * the header, so they show every checkpoint that the header counts. A reset of the database can
 * restart the WAL with another page size, whose page numbers mean nothing to this view. */
static bool catch_up(coherence *self)
{
    shared_pages *shared = self->parts.shared;
    ASSERT_HELD(C1, &shared->lock);
    wal_stamp *stamp = &shared->wal;
    wal_header header;
    if (!wal_index_header(&self->index, &header) ||
        !wal_index_has_page_size(&self->index, self->page_size) ||
        !state_use_page_size(shared, self->page_size))
        return false;

    bool wal_is_untouched = times_compare_wal(self);
    bool frames_stay =
        wal_is_untouched && shared->kind == STAMP_WAL && header.salt == stamp->header.salt;
    bool stamp_holds =
        shared->kind == STAMP_WAL ? follow(self, &header) : shared->kind == STAMP_TIMES;
    bool pages_stay = times_compare(self, stamp_holds && stamp->generation != LAST_GENERATION);
    if (!pages_stay)
        state_forget(shared);
    if (!pages_stay || !frames_stay)
        stamp->generation = stamp->generation % LAST_GENERATION + 1;

    if (shared->own_writers && header.checksum != stamp->header.checksum)
        stamp->is_foreign = false;
    stamp->header = header;
    shared->kind = STAMP_WAL;
    self->seen = *stamp;
    self->known_size = -1;
    return true;
}

/* With the file's lock, when the wal-index cannot be followed. The times do not depend on it. */
static void lose_track(coherence *self)
{
    if (self->parts.shared->kind != STAMP_TIMES)
        state_forget(self->parts.shared);
    self->seen.generation = 0;
}

bool wal_stamp_compare(coherence *self)
{
    state_lock(self->parts.shared);
    bool is_usable = catch_up(self);
    state_unlock(self->parts.shared);
    return is_usable;
}

static bool has_any(wal_claims claims)
{
    return claims.writes || claims.checkpoints;
}

static void count_claimant(unsigned *claimants, bool had_claim, bool has_claim)
{
    ASSERT(C7, *claimants >= had_claim);
    *claimants = *claimants - had_claim + has_claim;
}

/* With the file's lock. */
static void set_claims(coherence *self, wal_claims claims)
{
    shared_pages *shared = self->parts.shared;
    if (claims.writes != self->claims.writes)
        times_around_own_wal_writes(self, claims.writes);
    count_claimant(&shared->own_writers, self->claims.writes, claims.writes);
    count_claimant(&shared->own_checkpointers, self->claims.checkpoints, claims.checkpoints);
    self->claims = claims;
}

wal_claims wal_stamp_claims_of_locks(const coherence *self)
{
    const held_locks *locks = self->parts.locks;
    unsigned held = locks->level == SQLITE_LOCK_EXCLUSIVE ? ~0U : locks->exclusive_wal;
    return (wal_claims){.writes = held & WAL_SLOT(WAL_LOCK_WRITE),
                        .checkpoints = (held & WAL_SLOT(WAL_LOCK_READ_0)) &&
                                       wal_index_has_page_size(&self->index, self->page_size),
                        .recovers = locks->exclusive_wal & WAL_SLOT(WAL_LOCK_RECOVER)};
}

/* Whatever changed before a claim began is foreign, and whatever changed during it is ours, so the
 * stamp is brought up to date at both ends. A restart takes the readers' locks when it begins, and
 * that is the last moment at which the old WAL's checkpoints can be read. */
void wal_stamp_update_claims(coherence *self)
{
    if (self->state != VIEW_WAL)
        return;
    shared_pages *shared = self->parts.shared;
    wal_claims claims = wal_stamp_claims_of_locks(self);
    if (!claims.checkpoints)
        times_after_own_writes(self);
    if (!has_any(claims) && !has_any(self->claims))
        return;

    state_lock(shared);
    bool is_recovering = claims.recovers || self->claims.recovers;
    bool is_current = shared->kind == STAMP_WAL && state_wal_is_current(self);
    if (is_recovering || (!is_current && !catch_up(self)))
        lose_track(self);
    set_claims(self, claims);
    state_unlock(shared);
}

/* A lease could keep another process's checkpoint from ever finishing, and the WAL from being
 * restarted. So there is none while one seems to be due. */
bool coherence_allows_lease(const coherence *self)
{
    if (self->state != VIEW_WAL)
        return false;
    if (!self->seen.is_foreign && state_wal_is_current(self))
        return true;
    uint32_t backfill = wal_index_word(self->index.first_region, WAL_INDEX_BACKFILL);
    uint32_t frames = wal_index_word(self->index.first_region, WAL_INDEX_LAST_FRAME);
    return backfill ? backfill == frames : frames < USUAL_CHECKPOINT_FRAMES;
}

void coherence_wal_mapped(coherence *self, const volatile void *first_region)
{
    shared_pages *shared = self->parts.shared;
    if (self->state == VIEW_WAL || self->parts.lower->bypass_reason ||
        self->parts.locks->level == SQLITE_LOCK_NONE)
        return;
    state_end_view(self);
    self->state = VIEW_BYPASS;
    self->known_size = -1;
    unsigned char header[DATABASE_HEADER_SIZE];
    size_t page_size = state_read_header(self, header) == SQLITE_OK ? header_page_size(header) : 0;
    self->parts.logs->wal_page_size = page_size;
    if (!page_size)
        return;

    state_lock(shared);
    if (state_begin_view(self, VIEW_WAL, page_size)) {
        shared->wal_users++;
        shared->note = NULL;
        wal_index_open(&self->index, self->parts.lower->file, first_region);
        self->seen.generation = 0;
        self->has_compared_times = false;
    }
    state_unlock(shared);
    wal_stamp_update_claims(self);
}

/* Rule C11. Once no handle here has the wal-index open, it can be deleted and begun again
 * unnoticed, and only the times can vouch for the pages. A checkpoint that is under way may have
 * set the times for a write whose bytes are still to come. */
static void leave_to_times(coherence *self)
{
    shared_pages *shared = self->parts.shared;
    bool is_checkpointing =
        wal_index_word(self->index.first_region, WAL_INDEX_BACKFILL_ATTEMPTED) !=
        shared->wal.header.backfill;
    if (is_checkpointing || self->parts.lower->may_be_remote)
        state_forget(shared);
    else
        shared->kind = STAMP_TIMES;
}

void coherence_wal_unmapping(coherence *self)
{
    if (self->state != VIEW_WAL)
        return;
    shared_pages *shared = self->parts.shared;
    self->parts.on_end(self->parts.context, false);
    state_lock(shared);
    ASSERT(C3, shared->wal_users > 0);
    bool is_last = --shared->wal_users == 0;
    if ((is_last || has_any(self->claims)) && !catch_up(self))
        lose_track(self);
    set_claims(self, (wal_claims){0});
    if (is_last && shared->kind == STAMP_WAL)
        leave_to_times(self);
    state_unlock(shared);
    wal_index_close(&self->index);
    self->state = VIEW_BYPASS;
    self->known_size = -1;
    state_end_view(self);
}
