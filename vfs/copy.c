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

static __typeof__(bufpool_preload_choose) *_Atomic preload_choose;
static atomic_bool looked_for_preload;

/* dlsym waits for the loader, so it is called as this library is loaded. Later the loader may be
 * running a constructor that waits for our caller. */
__attribute__((constructor(101))) static void look_for_preload(void)
{
    preload_choose =
        (__typeof__(bufpool_preload_choose) *)dlsym(RTLD_DEFAULT, "bufpool_preload_choose");
    if (!preload_choose)
        (void)dlerror(); /* or the host would take the failure for its own */
    looked_for_preload = true;
}

const library_copy *copy_in_charge(const library_copy *this_copy)
{
    if (!in_charge) {
        if (!looked_for_preload)
            look_for_preload();
        const library_copy *none = NULL;
        atomic_compare_exchange_strong(&in_charge, &none,
                                       preload_choose && !vfs_parent() ? preload_choose(this_copy)
                                                                       : this_copy);
    }
    return in_charge;
}
