/* Makes the test shell a program that links bufpool. */
#include "vfs/sqlite3_bufpool.h"

#include <stdio.h>
#include <stdlib.h>

__attribute__((constructor)) static void install(void)
{
    if (sqlite3_bufpool_install() != SQLITE_OK) {
        fprintf(stderr, "%s\n", sqlite3_bufpool_errmsg());
        exit(1);
    }
}
