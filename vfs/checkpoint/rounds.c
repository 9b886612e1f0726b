#include "vfs/checkpoint/rounds.h"
#include "bufpool/base/forks.h"
#include "vfs/base/format.h"
#include "vfs/lower/descriptor.h"
#include "vfs/lower/unix_vfs.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/vfs.h>

#define MOST_FRAMES 10000
#define FEW_FRAMES 100 /* are not worth another round */

/* The WAL may take this part of the room that is left. The rest is for the next commit, and for the
 * database's growth when the WAL is copied. */
#define PARTS_OF_ROOM 4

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

/* Needs the unix VFS, with mutexes, as a lease does. In exclusive locking mode a checkpoint asks
 * for no lock, so nothing could hold it back. */
static bool is_allowed(const checkpoint_rounds *self)
{
    return runtime.checkpoints_in_background && self->region && self->locks->lease.file &&
           !is_inherited(self) && self->locks->level != SQLITE_LOCK_EXCLUSIVE && self->logs->wal &&
           descriptor_is_usable(self->logs->database);
}

/* A WAL that was never synced has either `synchronous` off, or a folder that is still to be synced.
 */
bool rounds_are_possible(const checkpoint_rounds *self)
{
    return is_allowed(self) && self->logs->wal->is_synced;
}

void rounds_note_size_limit(checkpoint_rounds *self, const char *argument)
{
    long long limit = strtoll(argument, NULL, sqlite3_strnicmp(argument, "0x", 2) == 0 ? 16 : 10);
    self->has_size_limit = limit >= 0;
    self->size_limit = (uint64_t)limit;
}

static bool read_header(const checkpoint_rounds *self, wal_header *header)
{
    return wal_index_header(&(wal_index){.first_region = self->region}, header);
}

static bool is_same_wal(const checkpoint_rounds *self)
{
    return wal_index_pair(self->region, WAL_INDEX_SALT) == self->covered.salt;
}

static uint64_t room_for_wal(int descriptor)
{
    uint64_t room = UINT64_MAX;
    struct statfs volume;
    if (fstatfs(descriptor, &volume) == 0 && volume.f_blocks)
        room = (uint64_t)volume.f_bavail * (uint64_t)volume.f_bsize;
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < room)
        room = limit.rlim_cur;
    return room / PARTS_OF_ROOM;
}

static size_t page_size_of_wal(const checkpoint_rounds *self)
{
    uint32_t word = wal_index_word(self->region, WAL_INDEX_PAGE_SIZE);
    uint16_t halves[2];
    memcpy(halves, &word, sizeof word);
    return halves[1] == 1 ? BUFPOOL_MAX_PAGE_SIZE : halves[1];
}

/* Whether the WAL may grow further than stock SQLite would let it (rule T10). */
static bool may_grow(const checkpoint_rounds *self, const wal_header *wal, uint64_t room)
{
    uint64_t bytes = (uint64_t)wal->last_frame * (page_size_of_wal(self) + WAL_FRAME_HEADER_SIZE);
    if (self->has_size_limit && bytes >= self->size_limit)
        return false;
    return wal->last_frame < MOST_FRAMES && bytes < room;
}

static bool begin_round(checkpoint_rounds *self)
{
    const lower_file *database = self->logs->database;
    const log_file *wal = self->logs->wal;
    ASSERT(T9, !sync_job_is_pending(&self->job));
    /* From here on, the last job's outcome says nothing about the covered frames. */
    self->job.state = SYNC_NONE;
    self->job.wal_descriptor = unix_file_descriptor(database->parent, wal->lower);
    self->room = room_for_wal(self->job.wal_descriptor);
    sqlite3_int64 size;
    if (lower_size(database, &size) != SQLITE_OK || !read_header(self, &self->covered) ||
        !may_grow(self, &self->covered, self->room))
        return false;
    self->job.database = database;
    self->job.database_size = (uint64_t)size;
    self->job.wal_name = wal->name;
    return syncer_submit(&self->job);
}

static bool copy_covered(checkpoint_rounds *self, const wal_commit *commit)
{
    ASSERT(T9, self->job.state == SYNC_DONE);
    self->is_copying = true;
    int result = sqlite3_wal_checkpoint(commit->connection, commit->schema);
    self->is_copying = false;
    self->held_slot = 0;
    return result == SQLITE_OK;
}

/* False if it is time for an ordinary checkpoint, as it is after any failure (rule T11). */
static bool take_step(checkpoint_rounds *self, const wal_commit *commit)
{
    wal_header now;
    if (!rounds_are_possible(self) || !read_header(self, &now))
        return false;
    if (sync_job_is_pending(&self->job))
        return may_grow(self, &now, self->room);
    if (self->job.state == SYNC_NONE || !is_same_wal(self))
        return begin_round(self);
    if (self->job.state == SYNC_FAILED || !may_grow(self, &now, self->room))
        return false;
    /* Only the frames up to the backfill of that time have been written out. */
    if (now.last_frame - self->covered.backfill <= FEW_FRAMES)
        return false;
    return copy_covered(self, commit) && begin_round(self);
}

void rounds_advance(checkpoint_rounds *self, const wal_commit *commit)
{
    if (!take_step(self, commit))
        sqlite3_wal_checkpoint(commit->connection, commit->schema);
}

/* Whether the database's name still leads to the file that the handle has open. */
static bool is_in_place(const lower_file *database)
{
    int has_moved = true;
    lower_control(database, SQLITE_FCNTL_HAS_MOVED, &has_moved);
    return !has_moved;
}

/* The failed connection is still inside a call, so it cannot run the checkpoint itself. */
void rounds_make_room(const checkpoint_rounds *self, sqlite3 *connection)
{
    wal_header wal;
    if (!is_allowed(self) || !read_header(self, &wal) || wal.last_frame < AUTOMATIC_FRAMES ||
        wal.backfill == wal.last_frame)
        return;
    int failures_errno = errno; /* for sqlite3_system_errno */
    sqlite3 *own = NULL;
    if (connection && wal_hook_is_automatic(connection) && is_in_place(self->logs->database) &&
        sqlite3_open_v2(self->logs->database->name, &own,
                        SQLITE_OPEN_READWRITE | SQLITE_OPEN_PRIVATECACHE, "bufpool") == SQLITE_OK)
        sqlite3_exec(own, "PRAGMA wal_checkpoint", NULL, NULL, NULL);
    sqlite3_close(own);
    errno = failures_errno;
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
