/* sqlite3_bufpool_install for the shared library, which must not be bound to any one SQLite. */
#include "vfs/sqlite3_bufpool.h"

#include <dlfcn.h>

static sqlite3_bufpool_host found_at_loading;

static sqlite3_bufpool_host find_sqlite(void)
{
    sqlite3_bufpool_host host = {
        .config = (int (*)(int, ...))dlsym(RTLD_DEFAULT, "sqlite3_config"),
        .auto_extension = (int (*)(void (*)(void)))dlsym(RTLD_DEFAULT, "sqlite3_auto_extension"),
        .open = (int (*)(const char *, sqlite3 **))dlsym(RTLD_DEFAULT, "sqlite3_open"),
        .close = (int (*)(sqlite3 *))dlsym(RTLD_DEFAULT, "sqlite3_close"),
    };
    (void)dlerror(); /* or the host would take a failure for its own */
    return host;
}

/* dlsym waits for the loader, which later may be running a constructor that waits for our caller.
 * The loader keeps the SQLite that it finds here loaded for as long as this library is. */
__attribute__((constructor)) static void find_sqlite_early(void)
{
    found_at_loading = find_sqlite();
}

int sqlite3_bufpool_install(void)
{
    sqlite3_bufpool_host host = found_at_loading.open ? found_at_loading : find_sqlite();
    return sqlite3_bufpool_install_into(&host);
}
