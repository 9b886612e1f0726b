/* The ways in: the loadable extension, installing from C, and what each new connection gets. */
#include "vfs/pcache.h"
#include "vfs/runtime.h"
#include "vfs/sql/sql.h"
#include "vfs/sqlite3_bufpool.h"
#include "vfs/vfs.h"

/* The first with sqlite3_create_filename and the checkpoint file controls. */
#define OLDEST_SQLITE 3032000

const sqlite3_api_routines *sqlite3_api;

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
        return bufpool_error_set(BUFPOOL_INVALID, "SQLite %s is too old: 3.32.0 or later is needed",
                                 api->libversion());
    const sqlite3_api_routines *first = NULL;
    if (!__atomic_load_n(&sqlite3_api, __ATOMIC_ACQUIRE))
        __atomic_compare_exchange_n(&sqlite3_api, &first, api, false, __ATOMIC_ACQ_REL,
                                    __ATOMIC_ACQUIRE);
    if (sqlite3_api != api)
        return bufpool_error_set(BUFPOOL_INVALID,
                                 "bufpool already serves another copy of SQLite in this process");
    return BUFPOOL_OK;
}

/* SQLite asks for pages without a copy only if mmap_size is positive. Nothing is ever mapped, so
 * the amount does not matter. Without a schema name it also covers later ATTACHes. */
static int enable_zero_copy(sqlite3 *db)
{
    sqlite3_vfs *vfs = NULL;
    if (!runtime.zero_copy)
        return SQLITE_OK;
    sqlite3_file_control(db, NULL, SQLITE_FCNTL_VFS_POINTER, &vfs);
    int result = vfs_is_ours(vfs)
                     ? sqlite3_exec(db, "PRAGMA mmap_size=2147418112", NULL, NULL, NULL)
                     : SQLITE_OK;
    /* Another user of a shared cache may have it locked. That must not fail the open, so the empty
     * statement clears the error. */
    return result == SQLITE_OK || result == SQLITE_NOMEM ? result
                                                         : sqlite3_exec(db, "", NULL, NULL, NULL);
}

/* As when a program under `bufpool run` loads or links its own copy of this library. */
static bool another_copy_is_installed(void)
{
    const sqlite3_vfs *vfs = sqlite3_vfs_find("bufpool");
    return vfs && !vfs_is_ours(vfs);
}

/* The outcome of this thread's last meeting with SQLite, which an auto-extension cannot return
 * without making every connection fail. */
static _Thread_local bufpool_status adoption;

static int prepare_connection(sqlite3 *db, char **message, const sqlite3_api_routines *api)
{
    (void)message;
    adoption = adopt_sqlite(api);
    if (adoption != BUFPOOL_OK || another_copy_is_installed())
        return SQLITE_OK;
    int result = sql_register(db);
    return result == SQLITE_OK ? enable_zero_copy(db) : result;
}

int sqlite3_bufpool_init(sqlite3 *db, char **message, const sqlite3_api_routines *api)
{
    /* A second copy would stack a second pool on the first, and hide the first one's tables. */
    vfs_entry_point *first_copy = api ? vfs_other_copy(api) : NULL;
    if (first_copy)
        return first_copy(db, message, api);

    bufpool_status status = adopt_sqlite(api);
    if (status == BUFPOOL_OK && another_copy_is_installed())
        return SQLITE_OK;
    if (status == BUFPOOL_OK)
        status = runtime_start();
    if (status == BUFPOOL_OK)
        status = runtime_register_vfs();
    if (status != BUFPOOL_OK) {
        if (message && api)
            *message = api->mprintf("bufpool: %s", bufpool_error_message());
        return result_of(status);
    }
    int result = sqlite3_auto_extension((void (*)(void))prepare_connection);
    return result == SQLITE_OK && db ? sql_register(db) : result;
}

int sqlite3_bufpool_install_pcache(const sqlite3_bufpool_host *host)
{
    bufpool_status status = runtime_start();
    if (status != BUFPOOL_OK || pcache_is_active())
        return result_of(status);
    int result = host->config(SQLITE_CONFIG_PCACHE2, &pcache_methods);
    if (result != SQLITE_OK)
        bufpool_error_set(BUFPOOL_INVALID, "SQLite has already started with another page cache");
    return result;
}

int sqlite3_bufpool_install_into(const sqlite3_bufpool_host *host)
{
    int result = sqlite3_bufpool_install_pcache(host);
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
    if (adoption != BUFPOOL_OK || another_copy_is_installed())
        return result_of(adoption);
    return result_of(runtime_register_vfs());
}

int sqlite3_bufpool_has_pcache(void)
{
    return pcache_is_active();
}

int sqlite3_bufpool_config(const char *name, const char *value)
{
    bufpool_status status = runtime_start();
    return result_of(status == BUFPOOL_OK ? runtime_set(name, value) : status);
}

const char *sqlite3_bufpool_errmsg(void)
{
    return bufpool_error_message();
}
