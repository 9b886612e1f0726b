/* Opening a main database: finding out which file it is, and whether the pool can hold it. */
#include "bufpool/trace.h"
#include "vfs/database.h"
#include "vfs/descriptor.h"
#include "vfs/read_ahead.h"
#include "vfs/segmented.h"
#include "vfs/warm.h"

#include <stdlib.h>

/* A program may have put its own xOpen into "unix", so the variants are asked too. */
static bool is_unix(const sqlite3_vfs *parent)
{
    const sqlite3_vfs *plain = sqlite3_vfs_find("unix");
    const sqlite3_vfs *variant = sqlite3_vfs_find("unix-none");
    return plain && parent->xOpen == plain->xOpen && strncmp(parent->zName, "unix", 4) == 0 &&
           (!variant || parent->xOpen == variant->xOpen);
}

static bool is_same_inode(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

/* Returns NULL, or why the file cannot be pooled. `before` is what the name led to before opening,
 * if anything: without a descriptor, only that shows that it was not replaced meanwhile. */
static const char *identify(database *db, const char *name, const struct stat *before,
                            struct stat *identity)
{
    if (db->segmented)
        return segmented_identify(db->lower, identity) ? NULL : "its folder cannot be identified";
    if (stat(name, identity) != 0 || !S_ISREG(identity->st_mode))
        return "the parent VFS keeps no local file by which to identify it";
    int descriptor = db->merges_writes ? descriptor_of_unix_file(db->parent, db->lower) : -1;
    struct stat opened;
    if (descriptor >= 0 && fstat(descriptor, &opened) == 0) {
        if (!is_same_inode(&opened, identity))
            return "the parent VFS opened another file than the one that has its name";
        db->descriptor = descriptor;
    }
    int moved = 0;
    if (db->descriptor < 0)
        db->lower->pMethods->xFileControl(db->lower, SQLITE_FCNTL_HAS_MOVED, &moved);
    if (moved || (db->descriptor < 0 && before && !is_same_inode(before, identity)))
        return "it was replaced while it was being opened";
    return NULL;
}

static shared_file *share(database *db, const char *name, const struct stat *before)
{
    shared_file model = {
        .path = (char *)name,
        /* The variants of the unix VFS differ only in how they lock, unless they read otherwise. */
        .parent = db->merges_writes ? descriptor_replaced_read(db->parent) : db->parent,
        .immutable =
            sqlite3_uri_boolean(name, "immutable", 0) ||
            (db->lower->pMethods->xDeviceCharacteristics(db->lower) & SQLITE_IOCAP_IMMUTABLE),
        .segment_size = db->segmented ? segmented_segment_size(db->lower) : 0,
    };
    model.bypass_reason = identify(db, name, before, &model.identity);
    if (!model.immutable && sqlite3_uri_boolean(name, "nolock", 0))
        model.bypass_reason = "it was opened with nolock=1, so other writers cannot be tracked";
    if (!model.immutable && strcmp(db->parent->zName, "unix-none") == 0)
        model.bypass_reason = "the parent VFS takes no locks, so other writers cannot be tracked";
    if (db->merges_writes && strcmp(db->parent->zName, "unix-dotfile") == 0)
        model.parent = db->parent;
    if (!model.bypass_reason)
        model.times_quality = times_quality_of(db->descriptor, name);
    return shared_file_open(&model);
}

static int free_database(database *db)
{
    int result = db->lower->pMethods ? db->lower->pMethods->xClose(db->lower) : SQLITE_OK;
    free(db);
    return result;
}

int database_open(sqlite3_vfs *parent, const char *name, sqlite3_file *file, int flags,
                  int *out_flags)
{
    /* Segments never pass through the parent, so it could not encrypt or replicate them. */
    bool segmented = segmented_claims(name);
    if (segmented && !is_unix(parent)) {
        sqlite3_log(SQLITE_CANTOPEN, "bufpool: %s is segmented, so its parent VFS cannot be '%s'",
                    name, parent->zName);
        return SQLITE_CANTOPEN;
    }
    database *db = runtime_start() == BUFPOOL_OK
                       ? calloc(1, sizeof *db + (size_t)segmented_file_size(parent))
                       : NULL;
    if (!db)
        return SQLITE_NOMEM;
    db->parent = parent;
    db->name = name;
    db->forks = runtime.forks;
    db->lower = db->index.file = (sqlite3_file *)(db + 1);
    db->descriptor = -1;
    db->known_size = -1;
    db->store.methods = &database_store_methods;
    db->segmented = segmented;
    db->merges_writes = is_unix(parent);

    struct stat before;
    bool existed = !db->merges_writes && stat(name, &before) == 0;
    int result = db->segmented ? segmented_open(parent, name, db->lower, flags, out_flags)
                               : parent->xOpen(parent, name, db->lower, flags, out_flags);
    if (result == SQLITE_OK && !(db->shared = share(db, name, existed ? &before : NULL)))
        result = SQLITE_NOMEM;
    if (result != SQLITE_OK) {
        free_database(db);
        return result;
    }

    /* The parent starts with SQLite's default for mmap_size. */
    db->lower->pMethods->xFileControl(db->lower, SQLITE_FCNTL_MMAP_SIZE, &db->stock_mmap_size);
    db->journal_link = (name_link){.name = sqlite3_filename_journal(name), .database = db};
    db->wal_link = (name_link){.name = sqlite3_filename_wal(name), .database = db};
    name_link_add(&db->journal_link);
    name_link_add(&db->wal_link);
    coherence_recheck(db);
    database_choose_methods(db);
    *(database_file *)file = (database_file){{&db->methods}, db};
    return SQLITE_OK;
}

int database_close(sqlite3_file *file)
{
    database *db = database_of(file);
    database_end_writing(db);
    coherence_leave_wal(db);
    read_ahead_close(db);
    database_end_lending(db);
    if (db->journal)
        db->journal->owner = NULL;
    if (db->wal)
        db->wal->owner = NULL;
    name_link_remove(&db->journal_link);
    name_link_remove(&db->wal_link);
    /* While the file is still open, so that no other file can have its inode. */
    shared_file_close(db->shared, warm_save_at_close);
    if (trace_flush() != BUFPOOL_OK)
        sqlite3_log(SQLITE_WARNING, "bufpool: %s", bufpool_error_message());
    file->pMethods = NULL;
    return free_database(db);
}
