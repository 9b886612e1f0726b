#include "vfs/lower/lower_file.h"
#include "bufpool/base/sandbox.h"
#include "vfs/base/runtime.h"
#include "vfs/lower/parents.h"
#include "vfs/lower/unix_vfs.h"
#include "vfs/segmented/names.h"
#include "vfs/segmented/segmented.h"

#include <stdlib.h>
#include <string.h>

static bool is_same_inode(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

static const char *identify_by_name(lower_file *lower)
{
    lower->identity = (struct stat){.st_mode = S_IRUSR | S_IWUSR};
    /* There, one name can stand for a database of each connection's own. */
    if (strcmp(lower->parent->zName, "memdb") == 0)
        return "it is in memory already, and has no local file";
    int moved = 0;
    if (!lower->is_unix)
        lower_control(lower, SQLITE_FCNTL_HAS_MOVED, &moved);
    if (lower->is_unix || (moved && lower->may_be_remote))
        return "the parent VFS keeps no local file by which to identify it";
    lower->is_remote = lower->may_be_remote;
    return lower->is_remote ? NULL
                            : "the parent VFS keeps no local file: if its locks exclude other "
                              "writers, set remote=1 (BUFPOOL_REMOTE) and open it again";
}

/* The descriptor of a file of the unix VFS, if it leads to the inode that the handle is known by.
 * That also proves that the descriptor is where we look for it. */
static int prove_descriptor(lower_file *lower, const sqlite3_file *file)
{
    int descriptor =
        lower->is_unix && !sandbox_is_on() ? unix_file_descriptor(lower->parent, file) : -1;
    struct stat opened;
    lower->has_known_layout = descriptor >= 0 && fstat(descriptor, &opened) == 0 &&
                              is_same_inode(&opened, &lower->identity);
    return lower->has_known_layout ? descriptor : -1;
}

/* Returns NULL, or why the file cannot be pooled. `before` is what the name led to before opening,
 * if anything: without a descriptor, only that shows that it was not replaced meanwhile. */
static const char *identify(lower_file *lower, const struct stat *before)
{
    if (lower->segmented) {
        if (!segmented_identify(lower->file, &lower->identity))
            return "its folder cannot be identified";
        prove_descriptor(lower, segmented_lock_file(lower->file));
        return NULL;
    }
    if (stat(lower->name, &lower->identity) != 0 || !S_ISREG(lower->identity.st_mode))
        return identify_by_name(lower);
    lower->descriptor = prove_descriptor(lower, lower->file);
    if (lower->descriptor >= 0)
        return NULL;
    if (lower->is_unix && !sandbox_is_on() && unix_file_descriptor(lower->parent, lower->file) >= 0)
        return "the parent VFS opened another file than the one that has its name";
    int moved = 0;
    lower_control(lower, SQLITE_FCNTL_HAS_MOVED, &moved);
    return moved || (before && !is_same_inode(before, &lower->identity))
               ? "it was replaced while it was being opened"
               : NULL;
}

static const char *why_locks_do_not_count(const lower_file *lower)
{
    if (lower->is_immutable)
        return NULL;
    if (strcmp(lower->parent->zName, "unix-none") == 0)
        return "the parent VFS takes no locks, so other writers cannot be tracked";
    return sqlite3_uri_boolean(lower->name, "nolock", 0)
               ? "it was opened with nolock=1, so other writers cannot be tracked"
               : NULL;
}

/* Most variants of the unix VFS differ only in how they lock, unless their reads are replaced.
 * unix-dotfile's locks do not exclude the others'. */
static const void *reader_of(const lower_file *lower)
{
    return lower->is_unix && strcmp(lower->parent->zName, "unix-dotfile") != 0
               ? unix_replaced_read(lower->parent)
               : lower->parent;
}

static void describe(lower_file *lower, const char *parent_name, const struct stat *before)
{
    sqlite3_file *file = lower->file;
    lower->journal_name =
        lower->segmented ? segmented_journal_name(file) : sqlite3_filename_journal(parent_name);
    lower->wal_name =
        lower->segmented ? segmented_wal_name(file) : sqlite3_filename_wal(parent_name);
    lower->segment_size = lower->segmented ? segmented_segment_size(file) : 0;
    lower->reader = reader_of(lower);
    lower->is_immutable = sqlite3_uri_boolean(lower->name, "immutable", 0) ||
                          (file->pMethods->xDeviceCharacteristics(file) & SQLITE_IOCAP_IMMUTABLE);
    const char *unidentified = identify(lower, before);
    const char *unlocked = why_locks_do_not_count(lower);
    lower->bypass_reason = unlocked ? unlocked : unidentified;
    if (lower->is_unix)
        lower->guard = close_guard_of(&lower->identity);
}

int lower_open(lower_file *lower, sqlite3_vfs *parent, const char *name, sqlite3_file *file,
               int flags, int *out_flags)
{
    *lower = (lower_file){.file = file,
                          .parent = parent,
                          .name = name,
                          .descriptor = -1,
                          .is_unix = unix_is_vfs(parent)};
    lower->segmented = segmented_claims(name, lower->is_unix);
    lower->may_be_remote = runtime.remote && !lower->is_unix;
    /* Segments never pass through the parent, so it could not encrypt or replicate them. */
    if (lower->segmented && !lower->is_unix) {
        sqlite3_log(SQLITE_CANTOPEN, "bufpool: %s is segmented, so its parent VFS cannot be '%s'",
                    name, parent->zName);
        return SQLITE_CANTOPEN;
    }
    /* A shim above may pass a plain string, which leads nowhere in any case. */
    bool needs_names = !lower->is_unix && sqlite3_filename_database(name) == name;
    if (needs_names && !(lower->parent_names = parent_names_create(name, file, &name)))
        return SQLITE_NOMEM;
    struct stat before;
    bool existed = !lower->is_unix && stat(name, &before) == 0;
    int result = lower->segmented ? segmented_open(parent, name, file, flags, out_flags)
                                  : parent->xOpen(parent, name, file, flags, out_flags);
    if (result == SQLITE_OK)
        describe(lower, name, existed ? &before : NULL);
    return result;
}

int lower_close(lower_file *lower)
{
    int result = lower->file->pMethods ? close_guard_close(lower->guard, lower->file) : SQLITE_OK;
    free(lower->parent_names);
    return result;
}

char *lower_parameters(const lower_file *lower)
{
    char *text = sqlite3_mprintf("");
    const char *key;
    for (int i = 0; text && (key = sqlite3_uri_key(lower->name, i)); i++) {
        if (strcmp(key, "vfs") == 0 || strcmp(key, "mode") == 0 || strcmp(key, "cache") == 0)
            continue;
        /* The value follows its key. A search would miss the second of a repeated key. */
        char *longer = sqlite3_mprintf("%s%Q=%Q", text, key, key + strlen(key) + 1);
        sqlite3_free(text);
        text = longer;
    }
    return text;
}

/* The RBU extension changes "-wal" to "-oal" in SQLite's own name, and later renames that file. */
const char *lower_log_name(const lower_file *lower, const char *name, bool is_wal)
{
    const char *own = is_wal ? lower->wal_name : lower->journal_name;
    if (lower->segmented)
        return is_wal && sqlite3_strglob("*-wal", name) != 0 ? NULL : own;
    return lower->parent_names ? memcpy((char *)own, name, strlen(own)) : own;
}

int lower_wal_descriptor(const lower_file *lower, const sqlite3_file *wal)
{
    return lower->has_known_layout ? unix_file_descriptor(lower->parent, wal) : -1;
}

static verdict verdict_of(bool answer)
{
    return answer ? VERDICT_YES : VERDICT_NO;
}

bool lower_reads_as_opened(lower_file *lower)
{
    if (lower->reads_as_opened == VERDICT_UNKNOWN)
        lower->reads_as_opened = verdict_of(lower->segmented || reader_of(lower) == lower->reader);
    return lower->reads_as_opened == VERDICT_YES;
}

bool lower_merges_writes(lower_file *lower)
{
    if (lower->merges_writes == VERDICT_UNKNOWN)
        lower->merges_writes = verdict_of(lower->is_unix && !unix_replaced_write(lower->parent) &&
                                          !unix_replaced_read(lower->parent));
    return lower->merges_writes == VERDICT_YES;
}

void lower_step_aside(lower_file *lower, const char *reason)
{
    lower->bypass_reason = reason;
    lower->descriptor = -1;
    lower->has_known_layout = false;
}
