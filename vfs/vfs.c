/* A shim over the parent VFS. Main databases go through the pool, their journals and WALs get
 * merged writes, and temporary files are simply the parent's. */
#include "vfs/vfs.h"
#include "bufpool/base/clock.h"
#include "vfs/database/open.h"
#include "vfs/database/write.h"
#include "vfs/lower/parents.h"
#include "vfs/lower/unix_vfs.h"
#include "vfs/process/lifetime.h"
#include "vfs/process/settings.h"
#include "vfs/segmented/names.h"

#include <limits.h>

static sqlite3_vfs *_Atomic current_parent;
static atomic_bool parent_is_on_top, has_stepped_aside; /* rule C14 */
static sqlite3_vfs *former_default, *system_vfs;
static sqlite3_vfs bufpool_vfs;
static const char *_Atomic own_name;
static const void *_Atomic own_app_data;

/* Asked for through a would-be parent, to see whether that leads back here. */
static const char probe_name[] = "bufpool-parent-probe";
static _Thread_local bool probe_arrived;

sqlite3_vfs *vfs_parent(void)
{
    return current_parent;
}

bool vfs_is_ours(const sqlite3_vfs *vfs)
{
    return vfs == &bufpool_vfs;
}

/* Where a file other than a main database really is. */
typedef struct location {
    database *owner; /* if it is the journal or WAL of an open database */
    sqlite3_vfs *parent;
    const char *name;
    const char *allocated; /* for sqlite3_free_filename */
} location;

static int locate(const char *name, location *where)
{
    database *owner = name_link_find(name);
    *where = (location){owner, owner ? owner->lower.parent : current_parent, name, NULL};
    if (owner) {
        where->name = lower_log_name(&owner->lower, name, name == owner->wal_link.name);
        return where->name ? SQLITE_OK : SQLITE_CANTOPEN;
    }
    int result = segmented_map_name(name, &where->allocated);
    if (where->allocated)
        where->name = where->allocated;
    return result;
}

typedef struct opening {
    location where;
    sqlite3_file *file;
    int flags, *out_flags;
} opening;

static int open_log(void *context)
{
    const opening *log = context;
    const location *where = &log->where;
    return log_file_open(where->owner ? &where->owner->logs : NULL, where->parent, where->name,
                         where->allocated, log->file, log->flags, log->out_flags);
}

static int vfs_open(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags,
                    int *out_flags)
{
    sqlite3_vfs *parent = current_parent;
    file->pMethods = NULL;
    if (parent_is_on_top && !name_link_find(name)) {
        has_stepped_aside = true;
        return parent->xOpen(parent, name, file, flags, out_flags);
    }
    if (name && (flags & SQLITE_OPEN_MAIN_DB))
        return lifetime_start() == BUFPOOL_OK ? database_open(parent, name, file, flags, out_flags)
                                              : SQLITE_NOMEM;

    location where = {.parent = parent, .name = name};
    if (name && (flags & (SQLITE_OPEN_MAIN_JOURNAL | SQLITE_OPEN_WAL))) {
        int result = locate(name, &where);
        if (result != SQLITE_OK)
            return result;
    } else if (!(flags & SQLITE_OPEN_SUPER_JOURNAL) && parent->szOsFile <= vfs->szOsFile) {
        return parent->xOpen(parent, name, file, flags, out_flags);
    }
    opening log = {where, file, flags, out_flags};
    return where.owner && (flags & SQLITE_OPEN_WAL)
               ? coherence_open_wal(where.owner->coherence, where.name, open_log, &log)
               : open_log(&log);
}

static void note_deletion(sqlite3_vfs *parent, const char *name)
{
    char path[PATH_MAX + 1];
    if (unix_is_vfs(parent))
        return;
    bool is_named = (parent->xFullPathname(parent, name, sizeof path, path) & 0xff) == SQLITE_OK;
    shared_files_note_deletion(parent, is_named ? path : name);
}

static int vfs_delete(sqlite3_vfs *vfs, const char *name, int sync_folder)
{
    (void)vfs;
    location where;
    int result = locate(name, &where);
    /* This may be what commits, and a shim above us may have kept SQLITE_FCNTL_SYNC to itself. */
    if (where.owner && result == SQLITE_OK)
        result = database_flush(where.owner);
    const stopwatch *watch = where.owner ? &where.owner->watch : NULL;
    uint64_t began = stopwatch_start(watch);
    if (result == SQLITE_OK)
        result = where.parent->xDelete(where.parent, where.name, sync_folder);
    stopwatch_stop(watch, TIME_WRITING, began);
    if (!where.owner)
        note_deletion(where.parent, name);
    sqlite3_free_filename((char *)where.allocated);
    return result;
}

static int vfs_access(sqlite3_vfs *vfs, const char *name, int flags, int *answer)
{
    (void)vfs;
    probe_arrived |= name == probe_name;
    location where;
    int result = locate(name, &where);
    if (where.owner && where.owner->lower.is_remote && name == where.owner->wal_link.name &&
        flags == SQLITE_ACCESS_EXISTS)
        result = coherence_has_wal(where.owner->coherence, answer);
    else if (result == SQLITE_OK)
        result = where.parent->xAccess(where.parent, where.name, flags, answer);
    sqlite3_free_filename((char *)where.allocated);
    return result;
}

static int vfs_full_pathname(sqlite3_vfs *vfs, const char *name, int size, char *out)
{
    (void)vfs;
    sqlite3_vfs *parent = current_parent;
    return parent->xFullPathname(parent, name, size, out);
}

/* The rest concerns the system rather than files, and a parent for storage alone may lack it. */

static void *vfs_dl_open(sqlite3_vfs *vfs, const char *name)
{
    (void)vfs;
    return system_vfs->xDlOpen(system_vfs, name);
}

static void vfs_dl_error(sqlite3_vfs *vfs, int size, char *message)
{
    (void)vfs;
    system_vfs->xDlError(system_vfs, size, message);
}

static void (*vfs_dl_sym(sqlite3_vfs *vfs, void *library, const char *symbol))(void)
{
    (void)vfs;
    return system_vfs->xDlSym(system_vfs, library, symbol);
}

static void vfs_dl_close(sqlite3_vfs *vfs, void *library)
{
    (void)vfs;
    system_vfs->xDlClose(system_vfs, library);
}

static int vfs_randomness(sqlite3_vfs *vfs, int size, char *out)
{
    (void)vfs;
    return system_vfs->xRandomness(system_vfs, size, out);
}

static int vfs_sleep(sqlite3_vfs *vfs, int microseconds)
{
    (void)vfs;
    uint64_t began = clock_true_nanoseconds();
    int slept = write_queue_sleep(microseconds) ? microseconds
                                                : system_vfs->xSleep(system_vfs, microseconds);
    stopwatch_note_sleep(clock_true_nanoseconds() - began);
    return slept;
}

static int vfs_time(sqlite3_vfs *vfs, double *days)
{
    (void)vfs;
    return system_vfs->xCurrentTime(system_vfs, days);
}

static int vfs_time_int64(sqlite3_vfs *vfs, sqlite3_int64 *milliseconds)
{
    (void)vfs;
    return system_vfs->xCurrentTimeInt64(system_vfs, milliseconds);
}

static int vfs_last_error(sqlite3_vfs *vfs, int size, char *message)
{
    (void)vfs;
    sqlite3_vfs *parent = current_parent;
    return parent->xGetLastError ? parent->xGetLastError(parent, size, message) : 0;
}

static int vfs_set_system_call(sqlite3_vfs *vfs, const char *name, sqlite3_syscall_ptr call)
{
    (void)vfs;
    return system_vfs->xSetSystemCall(system_vfs, name, call);
}

static sqlite3_syscall_ptr vfs_get_system_call(sqlite3_vfs *vfs, const char *name)
{
    (void)vfs;
    return system_vfs->xGetSystemCall(system_vfs, name);
}

static const char *vfs_next_system_call(sqlite3_vfs *vfs, const char *name)
{
    (void)vfs;
    return system_vfs->xNextSystemCall(system_vfs, name);
}

static bool serves_system(const sqlite3_vfs *vfs)
{
    return vfs->xDlOpen && vfs->xRandomness && vfs->xSleep && vfs->xCurrentTime;
}

static void describe_vfs(const sqlite3_vfs *system)
{
    bool has_time = system->iVersion >= 2 && system->xCurrentTimeInt64;
    bool has_calls = system->iVersion >= 3 && system->xSetSystemCall;
    int own_size =
        (int)(sizeof(log_file) > sizeof(database_file) ? sizeof(log_file) : sizeof(database_file));
    bufpool_vfs = (sqlite3_vfs){
        .iVersion = has_calls ? 3 : 2,
        .szOsFile = system->szOsFile > own_size ? system->szOsFile : own_size,
        .mxPathname = system->mxPathname,
        .zName = own_name,
        .pAppData = (void *)own_app_data,
        .xOpen = vfs_open,
        .xDelete = vfs_delete,
        .xAccess = vfs_access,
        .xFullPathname = vfs_full_pathname,
        .xDlOpen = vfs_dl_open,
        .xDlError = vfs_dl_error,
        .xDlSym = vfs_dl_sym,
        .xDlClose = vfs_dl_close,
        .xRandomness = vfs_randomness,
        .xSleep = vfs_sleep,
        .xCurrentTime = vfs_time,
        .xGetLastError = vfs_last_error,
        .xCurrentTimeInt64 = has_time ? vfs_time_int64 : NULL,
        .xSetSystemCall = vfs_set_system_call,
        .xGetSystemCall = vfs_get_system_call,
        .xNextSystemCall = vfs_next_system_call,
    };
}

static bool leads_back(sqlite3_vfs *vfs)
{
    int exists;
    probe_arrived = false;
    if (current_parent)
        vfs->xAccess(vfs, probe_name, SQLITE_ACCESS_EXISTS, &exists);
    return probe_arrived;
}

static bufpool_status set_parent(const char *name)
{
    sqlite3_vfs *parent = *name ? sqlite3_vfs_find(name) : former_default;
    if (!parent)
        return bufpool_error_set(BUFPOOL_NOT_FOUND, "no VFS is named '%s'", name);
    if (leads_back(parent))
        return bufpool_error_set(BUFPOOL_INVALID, "the VFS '%s' is bufpool, or is built on it",
                                 name);
    /* The files that we left to a parent have no handle of ours that could remember it. */
    if (has_stepped_aside && parent != current_parent)
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "databases have been opened on the VFS '%s', which "
                                 "must be the top one, so it must stay the parent",
                                 current_parent->zName);
    bool must_be_on_top = parent_must_be_on_top(parent);
    if (must_be_on_top && parent->szOsFile > bufpool_vfs.szOsFile)
        return bufpool_error_set(BUFPOOL_INVALID, "the VFS '%s' must be the top one",
                                 parent->zName);
    parent_is_on_top = must_be_on_top;
    current_parent = parent;
    return BUFPOOL_OK;
}

/* `parent` is given only the first time in each start of SQLite, whose default may be another. */
static bufpool_status enroll(const char *parent, bool make_default)
{
    sqlite3_vfs *found = sqlite3_vfs_find(NULL);
    if (!found)
        return bufpool_error_set(BUFPOOL_NOT_FOUND, "SQLite has no VFS to build on");
    if (!current_parent || (parent && !leads_back(found))) {
        former_default = found;
        has_stepped_aside = false;
        sqlite3_vfs_unregister(&bufpool_vfs);
        sqlite3_vfs *plain = sqlite3_vfs_find("unix");
        system_vfs = plain && !serves_system(former_default) ? plain : former_default;
        describe_vfs(system_vfs);
        write_queue_set_sleep(unix_is_vfs(system_vfs) ? vfs_sleep : NULL);
    }
    bufpool_status status = parent ? set_parent(parent) : BUFPOOL_OK;
    if (status != BUFPOOL_OK)
        return status;
    bool was_default = vfs_is_ours(found);
    sqlite3_vfs_register(&bufpool_vfs, make_default);
    if (was_default && !make_default)
        sqlite3_vfs_register(former_default, 1);
    return BUFPOOL_OK;
}

static const char *parent_name(void)
{
    return vfs_parent()->zName;
}

bufpool_status vfs_register(const char *name, const void *app_data)
{
    static const settings_vfs controls = {enroll, set_parent, parent_name};
    own_name = name;
    own_app_data = app_data;
    return settings_register_vfs(&controls);
}

void vfs_forget(void)
{
    settings_forget_vfs();
    current_parent = NULL;
}
