/* The public functions, each of which goes to the copy of the library that has the pool. */
#include "vfs/copy.h"
#include "vfs/vfs.h"

#include <dlfcn.h>
#include <stdatomic.h>

static const library_copy *_Atomic in_charge;

const library_copy *copy_find_other(const sqlite3_api_routines *api)
{
    const sqlite3_vfs *vfs = api ? api->vfs_find(this_copy.vfs_name) : NULL;
    const library_copy *other = vfs && !vfs_is_ours(vfs) ? vfs->pAppData : NULL;
    /* A copy that serves a SQLite of its own keeps its own settings. */
    if (other && vfs->zName == other->vfs_name && !vfs_parent())
        in_charge = other;
    return other;
}

static const library_copy *copy_in_charge(void)
{
    if (!in_charge) {
        __typeof__(bufpool_preload_choose) *choose =
            (__typeof__(choose))dlsym(RTLD_DEFAULT, "bufpool_preload_choose");
        if (!choose)
            (void)dlerror(); /* or the host would take the failure for its own */
        const library_copy *none = NULL;
        atomic_compare_exchange_strong(&in_charge, &none,
                                       choose && !vfs_parent() ? choose(&this_copy) : &this_copy);
    }
    return in_charge;
}

int sqlite3_bufpool_init(sqlite3 *db, char **message, const sqlite3_api_routines *api)
{
    const library_copy *other = copy_find_other(api);
    return (other ? other : &this_copy)->init(db, message, api);
}

int sqlite3_bufpool_install_pcache(const sqlite3_bufpool_host *host)
{
    return copy_in_charge()->install_pcache(host);
}

int sqlite3_bufpool_install_into(const sqlite3_bufpool_host *host)
{
    return copy_in_charge()->install_into(host);
}

int sqlite3_bufpool_has_pcache(void)
{
    return copy_in_charge()->has_pcache();
}

int sqlite3_bufpool_config(const char *name, const char *value)
{
    return copy_in_charge()->config(name, value);
}

const char *sqlite3_bufpool_errmsg(void)
{
    return copy_in_charge()->errmsg();
}
