/* sqlite3_bufpool_install for the static library, where the linker finds SQLite. */
#include "vfs/sqlite3_bufpool.h"

int sqlite3_bufpool_install(void)
{
    static const sqlite3_bufpool_host host = {sqlite3_config, sqlite3_auto_extension, sqlite3_open,
                                              sqlite3_close};
    return sqlite3_bufpool_install_into(&host);
}
