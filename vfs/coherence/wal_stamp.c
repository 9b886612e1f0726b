#include "vfs/coherence/wal_stamp.h"

#define LAST_GENERATION ((UINT32_C(1) << 30) - 1)

/* With the file's lock. False if the pages that the checkpoint moved cannot be told. */
static bool drop_checkpointed(wal_watch *self, const wal_header *header, uint32_t start)
{
    pool_view *view = self->view;
    for (uint32_t frame = start; frame < header->backfill; frame++) {
        uint32_t page = wal_index_page(&self->index, frame + 1);
        if (!page)
            return false;
        bufpool_pages_discard(view->pages, page, page);
    }
    /* A restart meanwhile would have overwritten the page numbers. */
    return wal_index_salt(&self->index) == header->salt;
}

/* A forked child has its parent's claims, but not the locks behind them. */
static bool is_claimed(const wal_watch *self, unsigned claimants)
{
    pool_view *view = self->view;
    return claimants && !view->shared->inherited;
}

/* With the file's lock. Whether the header has changed only as our own writer or others' commits
 * change it. A replicator, for one, writes the file and then just counts a change. */
static bool is_accounted_for(wal_watch *self, const wal_header *header)
{
    pool_view *view = self->view;
    shared_file *shared = view->shared;
    if (is_claimed(self, shared->own_writers) || header->checksum == shared->wal.header.checksum)
        return true;
    shared->wal.is_foreign = true;
    return view->logs->wal &&
           wal_history_explains(
               &shared->history,
               &(wal_reader){&self->index, view->logs->wal->lower, view->page_size, view->pages},
               &shared->wal.header, header);
}

/* With the file's lock. Drops the pages that have changed since the stamp; false if all must go. */
static bool follow(wal_watch *self, const wal_header *header)
{
    const shared_file *shared = self->view->shared;
    uint32_t backfill = header->salt == shared->wal.header.salt ? shared->wal.header.backfill : 0;
    /* The backfill goes down only in a recovery. */
    return header->backfill >= backfill && is_accounted_for(self, header) &&
           (is_claimed(self, shared->own_checkpointers) ||
            drop_checkpointed(self, header, backfill));
}

/* With the file's lock. Moves the stamp to the wal-index's present state. The times are read after
 * the header, so they show every checkpoint that the header counts. A reset of the database can
 * restart the WAL with another page size, whose page numbers mean nothing to this view. */
static bool catch_up(wal_watch *self)
{
    pool_view *view = self->view;
    shared_file *shared = view->shared;
    wal_stamp *stamp = &shared->wal;
    wal_header header;
    if (!wal_index_header(&self->index, &header) ||
        !wal_index_has_page_size(&self->index, view->page_size) ||
        !shared_file_pages(shared, view->page_size))
        return false;

    bool same_life = shared->kind == STAMP_WAL && header.salt == stamp->header.salt;
    bool same_frames = times_watch_compare_wal(self->times) && same_life;
    bool known = stamp->generation != LAST_GENERATION &&
                 (shared->kind == STAMP_WAL ? follow(self, &header) : shared->kind == STAMP_TIMES);
    known = times_watch_compare(self->times, known);
    if (!known)
        shared_file_forget(shared);

    wal_history_record(&shared->history, &self->index, &header, !known || !same_life);
    if (!known || !same_frames)
        stamp->generation = stamp->generation % LAST_GENERATION + 1;
    if (shared->own_writers && header.checksum != stamp->header.checksum)
        stamp->is_foreign = false;
    stamp->header = header;
    shared->kind = STAMP_WAL;
    self->seen = *stamp;
    view_forget_size(view);
    return true;
}

/* With the file's lock, when the wal-index cannot be followed. The times do not depend on it. */
static void lose_track(wal_watch *self)
{
    if (self->view->shared->kind != STAMP_TIMES)
        shared_file_forget(self->view->shared);
    wal_watch_reset(self);
}

bool wal_watch_check(wal_watch *self)
{
    pool_view *view = self->view;
    shared_file_lock(view->shared);
    bool usable = catch_up(self);
    shared_file_unlock(view->shared);
    return usable;
}

static bool has_any(wal_claims claims)
{
    return claims.writes || claims.checkpoints;
}

static void count_claimant(unsigned *claimants, bool had_claim, bool has_claim)
{
    if (has_claim && !had_claim)
        ++*claimants;
    else if (had_claim && !has_claim)
        --*claimants;
}

/* With the file's lock. */
static void set_claims(wal_watch *self, wal_claims claims)
{
    pool_view *view = self->view;
    if (claims.writes != self->claims.writes)
        times_watch_wal_writes(self->times, claims.writes);
    count_claimant(&view->shared->own_writers, self->claims.writes, claims.writes);
    count_claimant(&view->shared->own_checkpointers, self->claims.checkpoints, claims.checkpoints);
    self->claims = claims;
}

/* Whatever changed before a claim began is foreign, and whatever changed during it is ours, so the
 * stamp is brought up to date at both ends. A restart takes the readers' locks when it begins, and
 * that is the last moment at which the old WAL's checkpoints can be read. */
void wal_watch_update_claims(wal_watch *self)
{
    pool_view *view = self->view;
    if (view->state != VIEW_WAL)
        return;
    unsigned held = view->locks->level == SQLITE_LOCK_EXCLUSIVE ? ~0U : view->locks->exclusive_wal;
    wal_claims claims = {.writes = held & WAL_SLOT(WAL_LOCK_WRITE),
                         .checkpoints = (held & WAL_SLOT(WAL_LOCK_READ_0)) &&
                                        wal_index_has_page_size(&self->index, view->page_size)};
    if (!claims.checkpoints)
        times_watch_end_writes(self->times);
    if (!has_any(claims) && !has_any(self->claims))
        return;

    shared_file_lock(view->shared);
    bool recovering = view->locks->exclusive_wal & WAL_SLOT(WAL_LOCK_RECOVER);
    bool current = view->shared->kind == STAMP_WAL && wal_watch_is_current(self);
    if (recovering || (!current && !catch_up(self)))
        lose_track(self);
    set_claims(self, claims);
    shared_file_unlock(view->shared);
}

void wal_watch_join(wal_watch *self, const volatile void *first_region)
{
    pool_view *view = self->view;
    unsigned char header[DATABASE_HEADER_SIZE];
    if (view->state == VIEW_WAL || view->shared->bypass_reason || view->lower->cut_off ||
        view->locks->level == SQLITE_LOCK_NONE)
        return;
    view_recheck(view);
    view_bypass(view);
    view_forget_size(view);
    size_t page_size = view_read_header(view, header) == SQLITE_OK ? header_page_size(header) : 0;
    log_owner_set_page_size(view->logs, page_size);
    if (!page_size)
        return;

    shared_file_lock(view->shared);
    if (view_begin(view, VIEW_WAL, page_size)) {
        if (view->shared->wal_users++ == 0)
            lose_track(self);
        view->shared->note = NULL;
        wal_index_open(&self->index, view->lower->file, first_region);
        wal_watch_reset(self);
        times_watch_reset(self->times);
    }
    shared_file_unlock(view->shared);
    wal_watch_update_claims(self);
}

/* Once no connection here has the wal-index open, it can be deleted and begun again unnoticed, and
 * only the times can vouch for the pages. They would not show a checkpoint that has written the
 * file already, and has yet to say so. */
void wal_watch_leave(wal_watch *self)
{
    pool_view *view = self->view;
    if (view->state != VIEW_WAL)
        return;
    view->on_end(view, false);
    shared_file_lock(view->shared);
    bool is_last = --view->shared->wal_users == 0;
    if ((is_last || has_any(self->claims)) && !catch_up(self))
        lose_track(self);
    set_claims(self, (wal_claims){0});
    if (is_last && view->shared->kind == STAMP_WAL) {
        if (!view->shared->parameters &&
            wal_index_word(self->index.first_region, WAL_INDEX_BACKFILL_ATTEMPTED) ==
                view->shared->wal.header.backfill)
            view->shared->kind = STAMP_TIMES;
        else
            shared_file_forget(view->shared);
        wal_history_free(&view->shared->history);
    }
    shared_file_unlock(view->shared);
    wal_index_close(&self->index);
    view_bypass(view);
    view_forget_size(view);
    view_recheck(view);
}
