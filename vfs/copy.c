#include "vfs/copy.h"
#include "vfs/vfs.h"

#include <dlfcn.h>
#include <stdatomic.h>

static const library_copy *_Atomic in_charge;

const library_copy *copy_find_other(const sqlite3_api_routines *api)
{
    const sqlite3_vfs *vfs = api ? api->vfs_find(VFS_NAME) : NULL;
    const library_copy *other = vfs && !vfs_is_ours(vfs) ? vfs->pAppData : NULL;
    /* A copy that serves a SQLite of its own keeps its own settings. */
    if (other && vfs->zName == other->vfs_name && !vfs_parent())
        in_charge = other;
    return other;
}

const library_copy *copy_in_charge(const library_copy *this_copy)
{
    if (!in_charge) {
        __typeof__(bufpool_preload_choose) *choose =
            (__typeof__(choose))dlsym(RTLD_DEFAULT, "bufpool_preload_choose");
        if (!choose)
            (void)dlerror(); /* or the host would take the failure for its own */
        const library_copy *none = NULL;
        atomic_compare_exchange_strong(&in_charge, &none,
                                       choose && !vfs_parent() ? choose(this_copy) : this_copy);
    }
    return in_charge;
}
