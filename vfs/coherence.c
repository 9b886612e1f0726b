/* Keeps the pool's pages equal to the file's while other processes write it. Each shared file has
 * a stamp; a handle compares it with the file's own before it uses the pool, and drops the pages
 * that may differ. docs/architecture.md gives the argument. */
#include "vfs/database.h"
#include "vfs/descriptor.h"
#include "vfs/read_ahead.h"
#include "vfs/wal_commits.h"

#define LAST_GENERATION ((UINT32_C(1) << 30) - 1)
#define TIMED_COMMITS 64

static void lock_file(const database *db)
{
    pthread_mutex_lock(&db->shared->lock);
}

static void unlock_file(const database *db)
{
    pthread_mutex_unlock(&db->shared->lock);
}

void coherence_forget(database *db)
{
    lock_file(db);
    shared_file_forget(db->shared);
    unlock_file(db);
    db->known_size = -1;
    db->seen.generation = 0;
}

void coherence_recheck(database *db)
{
    if (db->view == VIEW_WAL)
        return;
    read_ahead_stop(db);
    bool protected = db->lock > SQLITE_LOCK_NONE || db->shared->immutable;
    db->view =
        protected && !db->shared->bypass_reason && !db->cut_off ? VIEW_UNCHECKED : VIEW_BYPASS;
}

/* With the file's lock. */
static bool choose_pages(database *db, size_t page_size)
{
    bufpool_file *pages = shared_file_pages(db->shared, page_size);
    if (pages != db->pages)
        read_ahead_close(db);
    db->pages = pages;
    db->page_size = page_size;
    db->page_shift = (unsigned)__builtin_ctzl(page_size);
    return pages;
}

/* All of the header is read, because a parent such as cksumvfs learns the format from that. */
static int read_header(database *db, unsigned char header[sizeof db->header])
{
    _Static_assert(sizeof db->header == DATABASE_HEADER_SIZE, "the stamp ends with the header");
    int result = db->lower->pMethods->xRead(db->lower, header, sizeof db->header, 0);
    if (result != SQLITE_OK)
        memset(header, 0, sizeof db->header);
    return result == SQLITE_IOERR_SHORT_READ ? SQLITE_OK : result;
}

/* ---- Times: a new connection of stock SQLite sees the file however it was changed ---- */

static times_source file_source(const database *db)
{
    return (times_source){db->segmented ? segmented_folder_descriptor(db->lower) : db->descriptor,
                          db->name, db->shared->segment_size, db->shared->times_quality};
}

static times_source wal_source(const database *db)
{
    return (times_source){
        db->merges_writes && db->wal ? descriptor_of_unix_file(db->parent, db->wal->lower) : -1,
        db->wal_link.name, 0, db->shared->times_quality};
}

/* With the file's lock. False if the pages must go. Times are also taken when they go anyway, which
 * lets the next new connection keep them, unless that means looking at every segment. */
static bool compare_times(database *db, bool known)
{
    if (db->has_checked && (known || db->segmented))
        return known;
    db->has_checked = true;
    times_source source = file_source(db);
    return times_renew(&db->shared->times, &source) && known;
}

void coherence_look_as_new(database *db)
{
    db->has_checked = false;
    db->seen.generation = 0;
    if (!db->uncommitted)
        coherence_recheck(db);
}

void coherence_begin_write(database *db, sqlite3_int64 offset)
{
    uint64_t part = db->segmented ? (uint64_t)offset / db->shared->segment_size : 0;
    if (db->writing_part == part + 1)
        return;
    db->writing_part = part + 1;
    times_source source = file_source(db);
    lock_file(db);
    times_begin_write(&db->shared->times, &source, part);
    unlock_file(db);
}

void coherence_end_writes(database *db)
{
    if (!db->writing_part)
        return;
    db->writing_part = 0;
    times_source source = file_source(db);
    lock_file(db);
    times_end_writes(&db->shared->times, &source);
    unlock_file(db);
}

/* ---- Rollback journal: the header changes with every commit ---- */

/* With the file's lock. */
static void compare_header(database *db)
{
    shared_file *shared = db->shared;
    const unsigned char *stamp = db->header + HEADER_STAMP_OFFSET;
    bool known =
        shared->kind == STAMP_JOURNAL && memcmp(shared->header, stamp, HEADER_STAMP_SIZE) == 0;
    if (!compare_times(db, known)) {
        shared_file_forget(shared);
        shared->kind = STAMP_JOURNAL;
        memcpy(shared->header, stamp, HEADER_STAMP_SIZE);
    }
}

static int check_header(database *db)
{
    unsigned char header[sizeof db->header];
    int result = read_header(db, header);
    if (result != SQLITE_OK)
        return result;
    /* A file that was cut short keeps its header, and only its size lets SQLite report it. */
    db->known_size = -1;
    memcpy(db->header, header, sizeof header);

    shared_file *shared = db->shared;
    size_t page_size = header_page_size(header);
    /* A WAL whose index is in the heap: nobody else can open the file, and nothing stamps it. */
    bool private_wal = db->wal && db->lock == SQLITE_LOCK_EXCLUSIVE;
    bool shared_wal = !private_wal && !shared->immutable && (db->wal || header_is_wal(header));
    db->wal_page_size = page_size;
    db->view = VIEW_BYPASS;

    lock_file(db);
    if (page_size && !shared_wal && !shared->wal_users && choose_pages(db, page_size)) {
        db->view = VIEW_STABLE;
        if (private_wal)
            shared_file_forget(shared);
        else
            compare_header(db);
    }
    if (!shared->wal_users)
        shared->note = !page_size && header[0] ? "its header is not SQLite's"
                       : shared_wal && db->wal ? "its wal-index cannot be read"
                                               : NULL;
    unlock_file(db);
    return SQLITE_OK;
}

void coherence_header_written(database *db, const unsigned char *page)
{
    memcpy(db->header, page, sizeof db->header);
    lock_file(db);
    memcpy(db->shared->header, page + HEADER_STAMP_OFFSET, HEADER_STAMP_SIZE);
    unlock_file(db);
}

void coherence_committed(database *db)
{
    db->uncommitted = false;
    coherence_end_writes(db);
}

/* ---- WAL: the file changes only by checkpoints, which the wal-index announces ---- */

/* With the file's lock. False if the pages that the checkpoint moved cannot be told. */
static bool drop_checkpointed(database *db, const wal_header *header)
{
    for (uint32_t frame = db->shared->wal.backfill; frame < header->backfill; frame++) {
        uint32_t page = wal_index_page(&db->index, frame + 1);
        if (!page)
            return false;
        bufpool_pages_discard(db->pages, page, page);
    }
    /* A restart meanwhile would have overwritten the page numbers. */
    return wal_index_salt(&db->index) == header->salt;
}

/* A forked child has its parent's claims, but not the locks behind them. */
static bool is_claimed(const database *db, unsigned claimants)
{
    return claimants && !db->shared->inherited;
}

/* With the file's lock. Whether the header has changed only as our own writer or others' commits
 * change it. A replicator, for one, writes the file and then just counts a change. */
static bool is_accounted_for(database *db, const wal_header *header)
{
    const wal_stamp *last = &db->shared->wal;
    if (is_claimed(db, db->shared->own_writers) || header->checksum == last->checksum)
        return true;
    uint32_t commits = header->changes - last->changes;
    /* Finding a commit costs a read, as does loading a page again. */
    return header->salt == last->salt && db->wal && commits <= bufpool_file_resident(db->pages) &&
           wal_commits_found(&db->index, db->wal->lower, db->page_size, header, last->last_frame,
                             commits);
}

/* With the file's lock. Whether the pages that came from the WAL are still as it has them. Timing
 * a commit costs two system calls, so that goes on only while new connections keep coming. */
static bool compare_wal_times(database *db)
{
    times_source source = wal_source(db);
    db->shared->commits_to_time = TIMED_COMMITS;
    return times_renew(&db->shared->wal_times, &source);
}

/* With the file's lock. Moves the stamp to the wal-index's present state. */
static bool catch_up(database *db)
{
    shared_file *shared = db->shared;
    wal_header header;
    if (!wal_index_header(&db->index, &header))
        return false;

    bool restarted = header.salt != shared->wal.salt;
    if (restarted)
        shared->wal.backfill = 0;
    bool same_frames = (db->has_checked || compare_wal_times(db)) && !restarted;
    /* The backfill goes down only in a recovery. */
    bool known = shared->kind == STAMP_WAL && header.backfill >= shared->wal.backfill &&
                 shared->wal.generation != LAST_GENERATION && is_accounted_for(db, &header) &&
                 (is_claimed(db, shared->own_checkpointers) || drop_checkpointed(db, &header));
    known = compare_times(db, known);
    if (!known)
        shared_file_forget(shared);

    uint32_t generation = shared->wal.generation;
    shared->kind = STAMP_WAL;
    shared->wal = (wal_stamp){
        header.salt,     header.checksum,
        header.changes,  header.last_frame,
        header.backfill, known && same_frames ? generation : generation % LAST_GENERATION + 1};
    db->seen = shared->wal;
    db->known_size = -1;
    return true;
}

/* With the file's lock. */
static void time_wal_writes(database *db, bool beginning)
{
    shared_file *shared = db->shared;
    times_source source = wal_source(db);
    if (!beginning) {
        times_end_writes(&shared->wal_times, &source);
    } else if (shared->commits_to_time) {
        shared->commits_to_time--;
        times_begin_write(&shared->wal_times, &source, 0);
    }
}

/* With the file's lock. */
static void set_claims(database *db, unsigned claims)
{
    shared_file *shared = db->shared;
    if ((claims ^ db->claims) & CLAIM_RESTARTS)
        time_wal_writes(db, claims & CLAIM_RESTARTS);
    shared->own_writers += !!(claims & CLAIM_RESTARTS) - !!(db->claims & CLAIM_RESTARTS);
    shared->own_checkpointers +=
        !!(claims & CLAIM_CHECKPOINTS) - !!(db->claims & CLAIM_CHECKPOINTS);
    db->claims = claims;
}

/* Whatever changed before a claim began is foreign, and whatever changed during it is ours, so the
 * stamp is brought up to date at both ends. A restart takes the readers' locks when it begins, and
 * that is the last moment at which the old WAL's checkpoints can be read. */
void coherence_update_claims(database *db)
{
    if (db->view != VIEW_WAL)
        return;
    unsigned held = db->lock == SQLITE_LOCK_EXCLUSIVE ? ~0U : db->exclusive_wal_locks;
    unsigned claims = (held & 1U << WAL_LOCK_WRITE ? CLAIM_RESTARTS : 0) |
                      (held & 1U << WAL_LOCK_READ_0 ? CLAIM_CHECKPOINTS : 0);
    if (!claims && !db->claims)
        return;
    if (!(claims & CLAIM_CHECKPOINTS))
        coherence_end_writes(db);

    lock_file(db);
    bool recovering = db->exclusive_wal_locks & 1U << WAL_LOCK_RECOVER;
    bool current = db->shared->kind == STAMP_WAL && coherence_is_current(db);
    if (recovering || (!current && !catch_up(db))) {
        shared_file_forget(db->shared);
        db->seen.generation = 0;
    }
    set_claims(db, claims);
    unlock_file(db);
}

void coherence_set_wal(database *db, log_file *wal)
{
    db->wal = wal;
    db->wal_page_size = 0;
    db->known_size = -1;
    coherence_recheck(db);
}

void coherence_join_wal(database *db, const volatile void *first_region)
{
    unsigned char header[sizeof db->header];
    if (db->view == VIEW_WAL || db->shared->bypass_reason || db->cut_off ||
        db->lock == SQLITE_LOCK_NONE)
        return;
    coherence_recheck(db);
    db->view = VIEW_BYPASS;
    db->known_size = -1;
    db->wal_page_size = read_header(db, header) == SQLITE_OK ? header_page_size(header) : 0;
    if (!db->wal_page_size)
        return;

    lock_file(db);
    if (choose_pages(db, db->wal_page_size)) {
        if (db->shared->wal_users++ == 0)
            shared_file_forget(db->shared);
        db->shared->note = NULL;
        db->index.first_region = (const uint32_t *)first_region;
        db->seen.generation = 0;
        db->has_checked = false;
        db->view = VIEW_WAL;
    }
    unlock_file(db);
    coherence_update_claims(db);
}

/* Once no connection here has the wal-index open, it can be deleted and begun again unnoticed. */
void coherence_leave_wal(database *db)
{
    if (db->view != VIEW_WAL)
        return;
    read_ahead_stop(db);
    lock_file(db);
    if (db->claims && !catch_up(db))
        shared_file_forget(db->shared);
    set_claims(db, 0);
    if (--db->shared->wal_users == 0)
        db->shared->kind = STAMP_NONE;
    unlock_file(db);
    wal_index_close(&db->index);
    db->view = VIEW_BYPASS;
    db->known_size = -1;
    coherence_recheck(db);
}

int coherence_check(database *db, bool *usable)
{
    int result = db->view == VIEW_UNCHECKED ? check_header(db) : SQLITE_OK;
    *usable = db->view == VIEW_STABLE;
    if (db->view == VIEW_WAL) {
        lock_file(db);
        *usable = catch_up(db);
        unlock_file(db);
    }
    return result;
}
