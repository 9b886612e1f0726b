/* sqlite3_bufpool_install for the shared library, which must not be bound to any one SQLite. */
#include "vfs/sqlite3_bufpool.h"

#include <dlfcn.h>

int sqlite3_bufpool_install(void)
{
    sqlite3_bufpool_host host = {
        .config = (int (*)(int, ...))dlsym(RTLD_DEFAULT, "sqlite3_config"),
        .auto_extension = (int (*)(void (*)(void)))dlsym(RTLD_DEFAULT, "sqlite3_auto_extension"),
        .open = (int (*)(const char *, sqlite3 **))dlsym(RTLD_DEFAULT, "sqlite3_open"),
        .close = (int (*)(sqlite3 *))dlsym(RTLD_DEFAULT, "sqlite3_close"),
    };
    return sqlite3_bufpool_install_into(&host);
}
