/* A database handle's locks, shared memory and file controls. The parent does the work; the handle
 * keeps track, because its locks decide what it may take from the pool. */
#include "vfs/database.h"
#include "vfs/pragma.h"
#include "vfs/read_ahead.h"
#include "vfs/vfs.h"

static int database_sync(sqlite3_file *file, int flags)
{
    database *db = database_of(file);
    int result = database_flush(db);
    return result == SQLITE_OK ? db->lower->pMethods->xSync(db->lower, flags) : result;
}

static int database_lock(sqlite3_file *file, int level)
{
    database *db = database_of(file);
    int result = db->lower->pMethods->xLock(db->lower, level);
    if (result != SQLITE_OK || level <= db->lock)
        return result;
    bool was_unlocked = db->lock == SQLITE_LOCK_NONE;
    db->lock = level;
    if (was_unlocked) {
        recent_clear(&db->recent);
        db->filling = FILLING_UNKNOWN;
        coherence_recheck(db);
        pragma_begin_transaction(db);
    }
    coherence_update_claims(db);
    return SQLITE_OK;
}

static int database_unlock(sqlite3_file *file, int level)
{
    database *db = database_of(file);
    if (level < db->lock) {
        database_end_writing(db);
        log_file_end_transaction(db->journal);
        log_file_end_transaction(db->wal);
        db->lock = level;
        coherence_update_claims(db);
        if (level == SQLITE_LOCK_NONE)
            coherence_leave_wal(db);
        if (level == SQLITE_LOCK_NONE || db->wal)
            coherence_recheck(db);
    }
    return db->lower->pMethods->xUnlock(db->lower, level);
}

static int database_check_reserved(sqlite3_file *file, int *reserved)
{
    sqlite3_file *lower = database_of(file)->lower;
    return lower->pMethods->xCheckReservedLock(lower, reserved);
}

static int finish_commit(database *db)
{
    /* In exclusive locking mode, no release of the write lock marks the end. */
    if (db->wal && db->lock == SQLITE_LOCK_EXCLUSIVE) {
        wal_pages_publish(db, wal_pages_committed(db));
        log_file_end_transaction(db->wal);
    }
    int result = db->unwritten_count ? database_flush(db) : SQLITE_OK;
    if (result == SQLITE_OK)
        coherence_committed(db);
    return result;
}

static int name_vfs(database *db, char **name)
{
    char *below = NULL;
    db->lower->pMethods->xFileControl(db->lower, SQLITE_FCNTL_VFSNAME, &below);
    *name = sqlite3_mprintf("bufpool/%s", below ? below : db->parent->zName);
    sqlite3_free(below);
    return SQLITE_OK;
}

/* Never passed on: the parent must not map the file. As there, it is fixed while pages are lent.
 * The size that turns zero-copy on is not the program's, which is shown the default. */
static int exchange_mmap_size(database *db, sqlite3_int64 *size)
{
    sqlite3_int64 wanted = *size;
    *size = db->mmap_size == ZERO_COPY_MMAP_SIZE ? db->stock_mmap_size : db->mmap_size;
    if (wanted >= 0 && !db->lent_count)
        db->mmap_size = wanted;
    return SQLITE_OK;
}

/* The parent closes its descriptor, and fails every later call. So must we. */
static int cut_off(database *db)
{
    read_ahead_stop(db);
    int result = db->lower->pMethods->xFileControl(db->lower, SQLITE_FCNTL_NULL_IO, NULL);
    if (result == SQLITE_OK) {
        db->descriptor = -1;
        db->cut_off = true;
        db->known_size = -1;
        coherence_leave_wal(db);
        coherence_recheck(db);
    }
    return result;
}

static int database_control(sqlite3_file *file, int operation, void *argument)
{
    database *db = database_of(file);
    int result = SQLITE_OK;
    switch (operation) {
    case FCNTL_BUFPOOL_DATABASE:
        *(database **)argument = db;
        return SQLITE_OK;
    case SQLITE_FCNTL_MMAP_SIZE:
        return exchange_mmap_size(db, argument);
    case SQLITE_FCNTL_VFSNAME:
        return name_vfs(db, argument);
    case SQLITE_FCNTL_NULL_IO:
        return cut_off(db);
    case SQLITE_FCNTL_PDB:
        db->connection = argument;
        break;
    case SQLITE_FCNTL_PRAGMA:
        pragma_prepared(db, ((char **)argument)[1]);
        break;
    case SQLITE_FCNTL_SYNC:
        db->committing = false;
        db->past_sync = true;
        result = database_flush(db);
        break;
    case SQLITE_FCNTL_COMMIT_PHASETWO:
        db->committing = db->past_sync = false;
        result = finish_commit(db);
        break;
    case SQLITE_FCNTL_CKPT_START:
    case SQLITE_FCNTL_CKPT_DONE:
        db->checkpointing = operation == SQLITE_FCNTL_CKPT_START;
        db->writeback.bytes = 0;
        break;
    case SQLITE_FCNTL_SIZE_HINT:
        db->known_size = -1;
        if (db->view != VIEW_BYPASS && !db->segmented && db->lock == SQLITE_LOCK_EXCLUSIVE)
            coherence_begin_write(db, 0);
        break;
    default:
        break;
    }
    return result == SQLITE_OK ? db->lower->pMethods->xFileControl(db->lower, operation, argument)
                               : result;
}

static int database_sector_size(sqlite3_file *file)
{
    return lower_sector_size(database_of(file)->lower);
}

/* An atomic batch would have to include the writes that we defer. */
static int database_characteristics(sqlite3_file *file)
{
    sqlite3_file *lower = database_of(file)->lower;
    return lower->pMethods->xDeviceCharacteristics(lower) & ~SQLITE_IOCAP_BATCH_ATOMIC;
}

static int database_shm_map(sqlite3_file *file, int region, int size, int extend,
                            volatile void **out)
{
    database *db = database_of(file);
    int result = db->lower->pMethods->xShmMap(db->lower, region, size, extend, out);
    if (region == 0 && (result == SQLITE_OK || result == SQLITE_READONLY) && *out) {
        db->wal_region = (const uint32_t *)*out;
        coherence_join_wal(db, *out);
    }
    return result;
}

/* SQLite before 3.51.3 lets a checkpoint read the wal-index header and only later take read lock 0.
 * If the WAL is restarted in between, it publishes the old WAL's backfill, and a later checkpoint
 * skips that many frames. So the salt is noted whenever a checkpoint may be about to read the
 * header: under its own lock, and again under the write lock, across which nobody can restart. */
static void note_checkpoint_salt(database *db)
{
    if (db->wal_region)
        db->checkpoint_salt = wal_index_pair(db->wal_region, WAL_INDEX_SALT);
}

static bool checkpoint_is_overtaken(const database *db, unsigned slots)
{
    return slots == 1U << WAL_LOCK_READ_0 && db->wal_region &&
           db->exclusive_wal_locks == 1U << WAL_LOCK_CHECKPOINT &&
           wal_index_pair(db->wal_region, WAL_INDEX_SALT) != db->checkpoint_salt;
}

static int take_wal_locks(database *db, int first, int count, int flags, unsigned slots)
{
    int result = db->lower->pMethods->xShmLock(db->lower, first, count, flags);
    if (result != SQLITE_OK)
        return result;
    if (flags & SQLITE_SHM_SHARED) {
        db->shared_wal_locks |= slots;
        pragma_begin_transaction(db);
        recent_clear(&db->recent);
        db->filling = FILLING_UNKNOWN;
    } else if (checkpoint_is_overtaken(db, slots)) {
        /* A passive checkpoint then does nothing, and succeeds. */
        db->lower->pMethods->xShmLock(db->lower, first, count,
                                      SQLITE_SHM_UNLOCK | SQLITE_SHM_EXCLUSIVE);
        return SQLITE_BUSY;
    } else {
        if (slots & 1U << WAL_LOCK_CHECKPOINT)
            note_checkpoint_salt(db);
        db->exclusive_wal_locks |= slots;
        coherence_update_claims(db);
    }
    return SQLITE_OK;
}

static int release_wal_locks(database *db, int first, int count, int flags, unsigned slots)
{
    if (flags & SQLITE_SHM_SHARED) {
        read_ahead_stop(db);
        db->shared_wal_locks &= ~slots;
        return db->lower->pMethods->xShmLock(db->lower, first, count, flags);
    }
    bool ends_writing = slots & 1U << WAL_LOCK_WRITE;
    uint32_t generation = ends_writing ? wal_pages_committed(db) : 0;
    if (ends_writing)
        note_checkpoint_salt(db);
    db->exclusive_wal_locks &= ~slots;
    coherence_update_claims(db);
    int result = db->lower->pMethods->xShmLock(db->lower, first, count, flags);
    if (ends_writing) {
        wal_pages_publish(db, generation);
        log_file_end_transaction(db->wal);
    }
    return result;
}

static int database_shm_lock(sqlite3_file *file, int first, int count, int flags)
{
    unsigned slots = ((1U << count) - 1) << first;
    return (flags & SQLITE_SHM_LOCK ? take_wal_locks : release_wal_locks)(database_of(file), first,
                                                                          count, flags, slots);
}

static void database_shm_barrier(sqlite3_file *file)
{
    sqlite3_file *lower = database_of(file)->lower;
    lower->pMethods->xShmBarrier(lower);
}

static int database_shm_unmap(sqlite3_file *file, int delete)
{
    database *db = database_of(file);
    coherence_leave_wal(db);
    db->exclusive_wal_locks = db->shared_wal_locks = 0;
    db->wal_region = NULL;
    return db->lower->pMethods->xShmUnmap(db->lower, delete);
}

void database_choose_methods(database *db)
{
    const sqlite3_io_methods *lower = db->lower->pMethods;
    db->methods = (sqlite3_io_methods){
        .iVersion = 3,
        .xClose = database_close,
        .xRead = database_read,
        .xWrite = database_write,
        .xTruncate = database_truncate,
        .xSync = database_sync,
        .xFileSize = database_file_size,
        .xLock = database_lock,
        .xUnlock = database_unlock,
        .xCheckReservedLock = database_check_reserved,
        .xFileControl = database_control,
        .xSectorSize = database_sector_size,
        .xDeviceCharacteristics = database_characteristics,
        /* Its absence is how SQLite learns that there is no shared memory. */
        .xShmMap = lower->iVersion >= 2 && lower->xShmMap ? database_shm_map : NULL,
        .xShmLock = database_shm_lock,
        .xShmBarrier = database_shm_barrier,
        .xShmUnmap = database_shm_unmap,
        .xFetch = database_fetch,
        .xUnfetch = database_unfetch,
    };
}
