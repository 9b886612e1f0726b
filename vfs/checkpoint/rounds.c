#include "vfs/checkpoint/rounds.h"
#include "bufpool/base/forks.h"
#include "vfs/lower/descriptor.h"
#include "vfs/lower/unix_vfs.h"

#define MOST_FRAMES 10000
#define FEW_FRAMES 100 /* are not worth another round */

/* The mark of read lock 0 follows the backfill. */
#define READ_MARK(slot) (WAL_INDEX_BACKFILL + 1 + (slot)-WAL_LOCK_READ_0)

static bool is_inherited(const checkpoint_rounds *self)
{
    forks_notice();
    return self->locks->lease.generation != forks.generation;
}

void rounds_join(checkpoint_rounds *self, volatile void *region, held_locks *locks,
                 const log_owner *logs)
{
    self->region = (uint32_t *)region;
    self->locks = locks;
    self->logs = logs;
}

void rounds_stop(checkpoint_rounds *self)
{
    if (self->job.state != SYNC_NONE && !is_inherited(self))
        syncer_withdraw(&self->job);
}

void rounds_leave(checkpoint_rounds *self)
{
    rounds_stop(self);
    self->region = NULL;
}

/* A handle that can have no lease is not the unix VFS's, or its program allows no threads. In
 * exclusive locking mode a checkpoint asks for no lock, so nothing could hold it back. A WAL that
 * was never synced has either `synchronous` off, or a folder that is still to be synced. */
bool rounds_are_possible(const checkpoint_rounds *self)
{
    return runtime.checkpoints_in_background && self->region && self->locks->lease.file &&
           !is_inherited(self) && self->locks->level != SQLITE_LOCK_EXCLUSIVE && self->logs->wal &&
           self->logs->wal->is_synced && descriptor_is_usable(self->logs->database);
}

static bool read_header(const checkpoint_rounds *self, wal_header *header)
{
    return wal_index_header(&(wal_index){.first_region = self->region}, header);
}

static bool is_same_wal(const checkpoint_rounds *self)
{
    return wal_index_pair(self->region, WAL_INDEX_SALT) == self->covered.salt;
}

static bool begin_round(checkpoint_rounds *self)
{
    const lower_file *database = self->logs->database;
    const log_file *wal = self->logs->wal;
    sqlite3_int64 size;
    if (lower_size(database, &size) != SQLITE_OK || !read_header(self, &self->covered))
        return false;
    self->job.database = database;
    self->job.database_size = (uint64_t)size;
    self->job.wal_name = wal->name;
    self->job.wal_descriptor = unix_file_descriptor(database->parent, wal->lower);
    return syncer_submit(&self->job);
}

static void copy_covered(checkpoint_rounds *self, const wal_commit *commit)
{
    self->is_copying = true;
    sqlite3_wal_checkpoint(commit->connection, commit->schema);
    self->is_copying = false;
    self->held_slot = 0;
}

/* False if it is time for an ordinary checkpoint. */
static bool take_step(checkpoint_rounds *self, const wal_commit *commit)
{
    wal_header now;
    if (!rounds_are_possible(self) || !read_header(self, &now) || now.last_frame >= MOST_FRAMES)
        return false;
    if (sync_job_is_pending(&self->job))
        return true;
    if (self->job.state == SYNC_NONE || !is_same_wal(self))
        return begin_round(self);
    /* Only the frames up to the backfill of that time have been written out. */
    if (self->job.state == SYNC_FAILED || now.last_frame - self->covered.backfill <= FEW_FRAMES)
        return false;
    copy_covered(self, commit);
    return begin_round(self);
}

void rounds_advance(checkpoint_rounds *self, const wal_commit *commit)
{
    if (!take_step(self, commit))
        sqlite3_wal_checkpoint(commit->connection, commit->schema);
}

/* Sets a mark as a reader does, under the slot's exclusive lock, which also keeps a restart out. */
static bool set_mark(checkpoint_rounds *self, int slot)
{
    if (locks_take_wal(self->locks, slot, 1, SQLITE_SHM_EXCLUSIVE) != SQLITE_OK)
        return false;
    bool is_set = is_same_wal(self);
    if (is_set)
        __atomic_store_n(&self->region[READ_MARK(slot)], self->covered.last_frame,
                         __ATOMIC_RELAXED);
    locks_disown_wal(self->locks, slot, 1, SQLITE_SHM_EXCLUSIVE);
    locks_release_wal(self->locks, slot, 1, SQLITE_SHM_EXCLUSIVE);
    return is_set;
}

/* Readers take the first free slot, so the last is the likeliest to keep its mark. If it does not,
 * or none is free, the checkpoint goes further, and syncs for itself. */
void rounds_hold_back(checkpoint_rounds *self)
{
    for (int slot = SQLITE_SHM_NLOCK - 1;
         self->is_copying && !self->held_slot && slot >= WAL_LOCK_READ_1; slot--)
        self->held_slot = set_mark(self, slot) ? slot : 0;
}

/* Otherwise the next checkpoint would find the failure forgotten, and let the WAL restart. Nobody
 * relies on the backfill's staying up: a recovery clears it too. */
void rounds_distrust_copies(checkpoint_rounds *self)
{
    const held_locks *locks = self->locks;
    if (self->region && (locks->level == SQLITE_LOCK_EXCLUSIVE ||
                         (locks->exclusive_wal & WAL_SLOT(WAL_LOCK_READ_0))))
        __atomic_store_n(&self->region[WAL_INDEX_BACKFILL], 0, __ATOMIC_RELAXED);
}

/* A checkpoint announces its last frame just before it syncs. */
bool rounds_cover_sync(const checkpoint_rounds *self)
{
    return self->is_copying &&
           wal_index_word(self->region, WAL_INDEX_BACKFILL_ATTEMPTED) <= self->covered.last_frame &&
           is_same_wal(self);
}
