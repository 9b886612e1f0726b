/* The ways in: the loadable extension, installing from C, and what each new connection gets. */
#include "vfs/base/pcache_link.h"
#include "vfs/copy.h"
#include "vfs/database/handle.h"
#include "vfs/pcache.h"
#include "vfs/process/lifetime.h"
#include "vfs/process/settings.h"
#include "vfs/record/bindings.h"
#include "vfs/sql/sql.h"
#include "vfs/sql/watch.h"
#include "vfs/vfs.h"

static const library_copy this_copy;

static int result_of(bufpool_status status)
{
    return status == BUFPOOL_OK          ? SQLITE_OK
           : status == BUFPOOL_NO_MEMORY ? SQLITE_NOMEM
                                         : SQLITE_ERROR;
}

static bufpool_status adopt_sqlite(const sqlite3_api_routines *api)
{
    if (!api)
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "this SQLite was built with SQLITE_OMIT_LOAD_EXTENSION");
    if (api->libversion_number() < OLDEST_SQLITE)
        return bufpool_error_set(BUFPOOL_INVALID, TOO_OLD_FORMAT, api->libversion());
    const sqlite3_api_routines *first = NULL;
    if (!__atomic_load_n(&sqlite3_api, __ATOMIC_ACQUIRE))
        __atomic_compare_exchange_n(&sqlite3_api, &first, api, false, __ATOMIC_ACQ_REL,
                                    __ATOMIC_ACQUIRE);
    if (sqlite3_api != api)
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "bufpool already serves another copy of SQLite in this process");
    return BUFPOOL_OK;
}

/* SQLite asks for pages without a copy only if mmap_size is positive. The pragma must name `main`:
 * otherwise it would also hold for whatever the connection opens later, on any VFS (rule P7). No
 * hook follows an ATTACH, so attached databases are read by copying. A shim above our VFS may need
 * to see each read, so its databases are too. */
static int enable_zero_copy(sqlite3 *db)
{
    sqlite3_vfs *vfs = NULL;
    database *handle = NULL;
    sqlite3_file_control(db, "main", SQLITE_FCNTL_VFS_POINTER, &vfs);
    if (runtime.zero_copy && vfs_is_ours(vfs) &&
        sqlite3_file_control(db, "main", FCNTL_BUFPOOL_DATABASE, &handle) == SQLITE_IOERR_NOMEM)
        return SQLITE_NOMEM;
    if (!handle || !tuning_is_pooled(&handle->tuning))
        return SQLITE_OK;
    char pragma[48];
    sqlite3_snprintf(sizeof pragma, pragma, "PRAGMA main.mmap_size=%d", ZERO_COPY_MMAP_SIZE);
    int result = sqlite3_exec(db, pragma, NULL, NULL, NULL);
    /* Another user of a shared cache may have it locked. That must not fail the open, so the empty
     * statement clears the error. */
    return result == SQLITE_OK || result == SQLITE_NOMEM ? result
                                                         : sqlite3_exec(db, "", NULL, NULL, NULL);
}

/* The outcome of this thread's last meeting with SQLite, which an auto-extension cannot return
 * without making every connection fail. */
static _Thread_local bufpool_status adoption;
static _Thread_local bool met_other_copy;

static int prepare_connection(sqlite3 *db, char **message, const sqlite3_api_routines *api)
{
    (void)message;
    met_other_copy = copy_find_other(api) != NULL;
    adoption = met_other_copy ? BUFPOOL_OK : adopt_sqlite(api);
    if (adoption != BUFPOOL_OK || met_other_copy)
        return SQLITE_OK;
    int result = sql_register(db);
    if (result == SQLITE_OK)
        result = enable_zero_copy(db);
    if (result == SQLITE_OK)
        watch_connection(db);
    return result;
}

static int load(sqlite3 *db, char **message, const sqlite3_api_routines *api)
{
    bufpool_status status = adopt_sqlite(api);
    if (status == BUFPOOL_OK)
        status = lifetime_start();
    if (status == BUFPOOL_OK)
        status = vfs_register(this_copy.vfs_name, &this_copy);
    if (status != BUFPOOL_OK) {
        if (message && api)
            *message = api->mprintf("bufpool: %s", bufpool_error_message());
        return result_of(status);
    }
    if (db)
        watch_note_main(db);
    int result = sqlite3_auto_extension((void (*)(void))prepare_connection);
    return result == SQLITE_OK && db ? sql_register(db) : result;
}

static int install_pcache(const sqlite3_bufpool_host *host)
{
    bufpool_status status = lifetime_start();
    if (status != BUFPOOL_OK || pcache_is_active())
        return result_of(status);
    int result = host->config(SQLITE_CONFIG_PCACHE2, &pcache_methods);
    if (result != SQLITE_OK)
        bufpool_error_set(BUFPOOL_INVALID, "SQLite has already started with another page cache");
    return result;
}

static int install_into(const sqlite3_bufpool_host *host)
{
    if (!host->config || !host->auto_extension || !host->open || !host->close)
        return result_of(bufpool_error_set(BUFPOOL_NOT_FOUND,
                                           "the program exports no SQLite: link it with -lsqlite3, "
                                           "or use libbufpool.a with a static SQLite"));
    int result = install_pcache(host);
    if (result != SQLITE_OK && result != SQLITE_MISUSE)
        return result;

    /* SQLite hands over its table of routines only to an extension of an open connection. */
    sqlite3 *db = NULL;
    result = host->auto_extension((void (*)(void))prepare_connection);
    if (result == SQLITE_OK)
        result = host->open(":memory:", &db);
    host->close(db);
    if (result != SQLITE_OK) {
        bufpool_error_set(BUFPOOL_INVALID, "SQLite failed to start, with error %d", result);
        return result;
    }
    if (adoption != BUFPOOL_OK || met_other_copy)
        return result_of(adoption);
    return result_of(vfs_register(this_copy.vfs_name, &this_copy));
}

static int has_pcache(void)
{
    return pcache_is_active();
}

static int configure(const char *name, const char *value)
{
    bufpool_status status = lifetime_start();
    return result_of(status == BUFPOOL_OK ? settings_set(name, value) : status);
}

static bool is_idle(void)
{
    shared_files_lock();
    const shared_file *shared = shared_files_first();
    while (shared && !shared->connections)
        shared = shared->next;
    shared_files_unlock();
    return !shared;
}

/* SQLite's code is gone, so nothing here may call it. */
static void forget_sqlite(void)
{
    pcache_methods.xShutdown(NULL);
    vfs_forget();
    wal_hook_forget();
    bindings_forget();
    __atomic_store_n(&sqlite3_api, NULL, __ATOMIC_RELEASE);
}

static const library_copy this_copy = {
    .init = load,
    .vfs_name = VFS_NAME,
    .install_pcache = install_pcache,
    .install_into = install_into,
    .has_pcache = has_pcache,
    .config = configure,
    .errmsg = bufpool_error_message,
    .is_idle = is_idle,
    .forget_sqlite = forget_sqlite,
};

/* The public functions, each of which goes to the copy of the library that has the pool. */

int sqlite3_bufpool_init(sqlite3 *db, char **message, const sqlite3_api_routines *api)
{
    const library_copy *other = copy_find_other(api);
    return (other ? other : &this_copy)->init(db, message, api);
}

int sqlite3_bufpool_install_pcache(const sqlite3_bufpool_host *host)
{
    return copy_in_charge(&this_copy)->install_pcache(host);
}

int sqlite3_bufpool_install_into(const sqlite3_bufpool_host *host)
{
    return copy_in_charge(&this_copy)->install_into(host);
}

int sqlite3_bufpool_has_pcache(void)
{
    return copy_in_charge(&this_copy)->has_pcache();
}

int sqlite3_bufpool_config(const char *name, const char *value)
{
    return copy_in_charge(&this_copy)->config(name, value);
}

const char *sqlite3_bufpool_errmsg(void)
{
    return copy_in_charge(&this_copy)->errmsg();
}
