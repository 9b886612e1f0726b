#include "vfs/database/methods.h"
#include "vfs/database/pragma.h"
#include "vfs/database/read.h"
#include "vfs/database/write.h"
#include "vfs/lower/parents.h"
#include "vfs/record/recorder.h"

static int database_sync(sqlite3_file *file, int flags)
{
    database *db = database_of(file);
    int result = database_flush(db);
    uint64_t began = stopwatch_start(&db->watch);
    if (result == SQLITE_OK)
        result = db->lower.file->pMethods->xSync(db->lower.file, flags);
    stopwatch_stop_sync(&db->watch, db->logs.wal ? SYNC_FOR_CHECKPOINT : SYNC_OTHERWISE, began);
    if (result != SQLITE_OK)
        rounds_distrust_copies(&db->rounds);
    return result;
}

static void begin_transaction(database *db)
{
    recent_clear(&db->recent);
    ring_forget(&db->lent);
    placement_begin_transaction(&db->placement);
    lower_begin_transaction(&db->lower);
    check_watch_begin_transaction(&db->check_watch);
    usage_count(&stopwatch_counts(&db->watch)->transactions, 1);
    meter_tick(&db->meter);
}

static void tell_recorder(const database *db, lock_news news)
{
    if (runtime.recording)
        recorder_hear(check_watch_connection(&db->check_watch), news);
}

static int database_lock(sqlite3_file *file, int level)
{
    database *db = database_of(file);
    int before = db->locks.level;
    int result = locks_take(&db->locks, level);
    stopwatch_note_lock(&db->watch, result);
    if (result != SQLITE_OK || level > SQLITE_LOCK_SHARED)
        tell_recorder(db, result == SQLITE_OK ? WRITE_LOCK_TAKEN : LOCK_REFUSED);
    if (db->locks.level == before)
        return result;
    coherence_locked(db->coherence, before);
    if (before == SQLITE_LOCK_NONE)
        begin_transaction(db);
    return SQLITE_OK;
}

static int database_unlock(sqlite3_file *file, int level)
{
    database *db = database_of(file);
    if (level < db->locks.level) {
        if (db->locks.level > SQLITE_LOCK_SHARED && !db->logs.wal)
            tell_recorder(db, WRITE_LOCK_ENDING);
        database_end_writing(db);
        log_file_end_transaction(db->logs.journal);
        log_file_end_transaction(db->logs.wal);
        locks_disown(&db->locks, level);
        coherence_unlocking(db->coherence);
    }
    int result = locks_release(&db->locks, level);
    /* A remote parent may send unsynced writes as late as this. If they are lost, another client
     * can commit something else under the very stamp that our pages have. */
    if (result != SQLITE_OK && db->lower.may_be_remote)
        coherence_start_over(db->coherence);
    return result;
}

static int database_check_reserved(sqlite3_file *file, int *reserved)
{
    sqlite3_file *lower = database_of(file)->lower.file;
    return lower->pMethods->xCheckReservedLock(lower, reserved);
}

/* In exclusive locking mode, no release of a lock marks the end of a transaction. */
static int finish_commit(database *db)
{
    live_usage *counts = stopwatch_counts(&db->watch);
    if (db->logs.wal || db->commit != COMMIT_NONE)
        usage_count(db->logs.wal ? &counts->wal_commits : &counts->journal_commits, 1);
    int result = database_end_commit(db);
    if (result == SQLITE_OK)
        coherence_committed(db->coherence);
    if (db->locks.level == SQLITE_LOCK_EXCLUSIVE)
        log_file_end_transaction(db->logs.wal);
    placement_begin_transaction(&db->placement);
    lower_begin_transaction(&db->lower);
    if (rounds_are_possible(&db->rounds))
        pragma_replace_autocheckpoint(db);
    return result;
}

static int name_vfs(database *db, char **name)
{
    char *below = NULL;
    lower_control(&db->lower, SQLITE_FCNTL_VFSNAME, &below);
    *name = sqlite3_mprintf("bufpool/%s", below ? below : db->lower.parent->zName);
    sqlite3_free(below);
    return SQLITE_OK;
}

static void step_aside(database *db, const char *reason)
{
    if (db->lower.bypass_reason)
        return;
    lower_step_aside(&db->lower, reason);
    coherence_step_aside(db->coherence);
    meter_note(&db->meter, reason);
    shared_file_note_aside(db->shared, reason);
}

/* The parent closes its descriptor, and fails every later call. So must we. */
static int cut_off(database *db)
{
    read_ahead_stop(&db->read_ahead);
    rounds_stop(&db->rounds);
    int result = lower_control(&db->lower, SQLITE_FCNTL_NULL_IO, NULL);
    if (result == SQLITE_OK)
        step_aside(db, "it was cut off by SQLITE_FCNTL_NULL_IO");
    return result;
}

/* Rule C13: what only the parent understands may change what its pages mean, as a key or
 * checksum_verification does. SQLite keeps the file controls below 100 for itself. */
static int pass_control_on(database *db, int operation, void *argument)
{
    int result = lower_control(&db->lower, operation, argument);
    if (db->lower.is_unix)
        return result;
    if (operation == SQLITE_FCNTL_PRAGMA ? parent_owns_pragma(((char **)argument)[1])
                                         : (unsigned)operation >= 100 && result != SQLITE_NOTFOUND)
        step_aside(
            db, "a pragma or file control of the parent VFS may have changed what its pages mean");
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
    case FCNTL_BUFPOOL_COMMITTED:
        if (write_queue_wants_checkpoint(&db->queue))
            return SQLITE_NOTFOUND;
        rounds_advance(&db->rounds, argument);
        return SQLITE_OK;
    case SQLITE_FCNTL_MMAP_SIZE:
        tuning_exchange_mmap_size(&db->tuning, argument, db->lent.count > 0);
        meter_note(&db->meter, db->tuning.mapped ? TUNING_MAPPED_NOTE : NULL);
        return SQLITE_OK;
    case SQLITE_FCNTL_VFSNAME:
        return name_vfs(db, argument);
    case SQLITE_FCNTL_NULL_IO:
        return cut_off(db);
    case SQLITE_FCNTL_PDB:
        check_watch_set_connection(&db->check_watch, argument);
        default_pager_opened(&db->default_pager);
        break;
    case SQLITE_FCNTL_PRAGMA:
        pragma_prepared(db, ((char **)argument)[1], ((char **)argument)[2]);
        break;
    case SQLITE_FCNTL_SYNC:
        result = database_before_sync(db);
        break;
    case SQLITE_FCNTL_COMMIT_PHASETWO:
        result = finish_commit(db);
        break;
    case SQLITE_FCNTL_CKPT_START:
    case SQLITE_FCNTL_CKPT_DONE:
        db->is_checkpointing = operation == SQLITE_FCNTL_CKPT_START;
        usage_count(&stopwatch_counts(&db->watch)->checkpoints, db->is_checkpointing);
        early_write_back_reset(&db->checkpoint_write_back);
        break;
    case SQLITE_FCNTL_SIZE_HINT:
        coherence_size_hinted(db->coherence);
        break;
    default:
        break;
    }
    return result == SQLITE_OK ? pass_control_on(db, operation, argument) : result;
}

static int database_sector_size(sqlite3_file *file)
{
    return sector_size_of(database_of(file)->lower.file);
}

/* An atomic batch would have to include the writes that we defer. */
static int database_characteristics(sqlite3_file *file)
{
    sqlite3_file *lower = database_of(file)->lower.file;
    return lower->pMethods->xDeviceCharacteristics(lower) & ~SQLITE_IOCAP_BATCH_ATOMIC;
}

static int database_shm_map(sqlite3_file *file, int region, int size, int extend,
                            volatile void **out)
{
    database *db = database_of(file);
    int result = db->lower.file->pMethods->xShmMap(db->lower.file, region, size, extend, out);
    db->logs.wal_has_failed |= extend && result != SQLITE_OK;
    if (region == 0 && (result == SQLITE_OK || result == SQLITE_READONLY) && *out) {
        checkpoint_guard_watch(&db->checkpoint_guard, *out);
        rounds_join(&db->rounds, *out, &db->locks, &db->logs);
        coherence_wal_mapped(db->coherence, *out);
        if (result == SQLITE_OK)
            write_queue_join(&db->queue, *out, &db->locks);
    }
    return result;
}

/* Rule Q3. In a shared cache, another connection's transaction keeps SQLite from calling the
 * handler. And the queue asks about `main`, whose mutex another thread may then hold. */
static sqlite3 *connection_that_may_queue(database *db)
{
    sqlite3 *connection = check_watch_connection(&db->check_watch);
    if (!connection || db->check_watch.has_several)
        return NULL;
    bool is_main = sqlite3_db_filename(connection, "main") == db->lower.name;
    const database *first = is_main ? db : name_link_main(connection);
    return first && !first->check_watch.has_several ? connection : NULL;
}

static int ask_for_wal_locks(database *db, int first, int count, int mode)
{
    unsigned exclusive = mode & SQLITE_SHM_EXCLUSIVE ? wal_slots(first, count) : 0;
    if (rounds_refuse(&db->rounds, first))
        return SQLITE_BUSY;
    if (exclusive == WAL_SLOT(WAL_LOCK_WRITE) && db->queue.turns.region)
        return write_queue_lock(&db->queue, connection_that_may_queue(db));
    if (exclusive == WAL_SLOT(WAL_LOCK_CHECKPOINT) && db->queue.turns.region)
        return write_queue_lock_checkpoint(&db->queue);
    return locks_take_wal(&db->locks, first, count, mode);
}

static uint32_t word_of_wal_index(const database *db, size_t position)
{
    const uint32_t *region = db->checkpoint_guard.region;
    return region ? wal_index_word(region, position) : 0;
}

/* Only a reader keeps an ordinary checkpoint from the frames that were there when it began. */
static void count_checkpoint(database *db)
{
    uint32_t frames = db->frames_to_checkpoint;
    if (frames < AUTOMATIC_FRAMES || db->rounds.is_copying)
        return;
    live_usage *counts = stopwatch_counts(&db->watch);
    bool has_restarted = word_of_wal_index(db, WAL_INDEX_LAST_FRAME) < frames;
    if (!has_restarted && word_of_wal_index(db, WAL_INDEX_BACKFILL) <= frames - AUTOMATIC_FRAMES)
        usage_count(&counts->held_up_checkpoints, 1);
    else if (!runtime.checkpoints_in_background)
        usage_count(&counts->inline_checkpoints, 1);
}

static int take_wal_locks(database *db, int first, int count, int mode)
{
    unsigned held = db->locks.exclusive_wal;
    unsigned slots = wal_slots(first, count);
    int result = ask_for_wal_locks(db, first, count, mode);
    stopwatch_note_lock(&db->watch, result);
    if (first == WAL_LOCK_WRITE)
        tell_recorder(db, result == SQLITE_OK ? WRITE_LOCK_TAKEN : LOCK_REFUSED);
    if (result != SQLITE_OK)
        return result;
    if (mode & SQLITE_SHM_SHARED) {
        write_queue_note_snapshot(&db->queue);
        begin_transaction(db);
    } else if (checkpoint_guard_is_overtaken(&db->checkpoint_guard, held, slots)) {
        /* A passive checkpoint then does nothing, and succeeds. */
        locks_disown_wal(&db->locks, first, count, mode);
        locks_release_wal(&db->locks, first, count, mode);
        return SQLITE_BUSY;
    } else {
        if (slots & WAL_SLOT(WAL_LOCK_CHECKPOINT)) {
            checkpoint_guard_note_salt(&db->checkpoint_guard);
            rounds_hold_back(&db->rounds);
            db->frames_to_checkpoint = word_of_wal_index(db, WAL_INDEX_LAST_FRAME);
        }
        coherence_wal_locks_changed(db->coherence);
    }
    return SQLITE_OK;
}

static int release_wal_locks(database *db, int first, int count, int mode)
{
    if (mode & SQLITE_SHM_SHARED) {
        read_ahead_stop(&db->read_ahead);
        locks_disown_wal(&db->locks, first, count, mode);
        if (db->logs.wal_has_failed && !db->locks.exclusive_wal) {
            db->logs.wal_has_failed = false;
            int result = locks_release_wal(&db->locks, first, count, mode);
            rounds_make_room(&db->rounds, check_watch_connection(&db->check_watch));
            return result;
        }
        return coherence_allows_lease(db->coherence)
                   ? locks_release_or_lease(&db->locks, first)
                   : locks_release_wal(&db->locks, first, count, mode);
    }
    if (wal_slots(first, count) == WAL_SLOT(WAL_LOCK_CHECKPOINT))
        count_checkpoint(db);
    bool ends_writing = wal_slots(first, count) & WAL_SLOT(WAL_LOCK_WRITE);
    if (ends_writing) {
        checkpoint_guard_note_salt(&db->checkpoint_guard);
        tell_recorder(db, db->logs.wal && db->logs.wal->write_end ? WRITE_LOCK_ENDING
                                                                  : WRITE_LOCK_UNUSED);
    }
    locks_disown_wal(&db->locks, first, count, mode);
    coherence_wal_locks_changed(db->coherence);
    int result = locks_release_wal(&db->locks, first, count, mode);
    write_queue_unlocked(&db->queue, wal_slots(first, count));
    if (ends_writing) {
        coherence_wal_write_ended(db->coherence, !placement_is_in_company(&db->placement));
        log_file_end_transaction(db->logs.wal);
    }
    return result;
}

static int database_shm_lock(sqlite3_file *file, int first, int count, int flags)
{
    int mode = flags & ~(SQLITE_SHM_LOCK | SQLITE_SHM_UNLOCK);
    return flags & SQLITE_SHM_LOCK ? take_wal_locks(database_of(file), first, count, mode)
                                   : release_wal_locks(database_of(file), first, count, mode);
}

/* The unix VFS adds a process-wide mutex to its fence, which only ThreadSanitizer needs. */
static void database_shm_barrier(sqlite3_file *file)
{
#ifndef __SANITIZE_THREAD__
    if (database_of(file)->lower.is_unix) {
        atomic_thread_fence(memory_order_seq_cst);
        return;
    }
#endif
    sqlite3_file *lower = database_of(file)->lower.file;
    lower->pMethods->xShmBarrier(lower);
}

static int database_shm_unmap(sqlite3_file *file, int delete)
{
    database *db = database_of(file);
    coherence_wal_unmapping(db->coherence);
    checkpoint_guard_watch(&db->checkpoint_guard, NULL);
    rounds_leave(&db->rounds);
    write_queue_leave(&db->queue);
    return locks_unmap_wal(&db->locks, delete);
}

const sqlite3_io_methods *database_methods_init(database *db, int (*close)(sqlite3_file *file))
{
    const sqlite3_io_methods *lower = db->lower.file->pMethods;
    db->methods = (sqlite3_io_methods){
        .iVersion = 3,
        .xClose = close,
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
    return &db->methods;
}
