/* The library that `bufpool run` preloads. It waits for a copy of SQLite to start.
 *
 * That moment comes after the program's own sqlite3_config calls and before its first connection,
 * comes again after each sqlite3_shutdown, and is under SQLite's own lock. Hooking it, rather than
 * sqlite3_initialize or sqlite3_open, costs nothing later, also works for a program that calls
 * SQLite through dlsym, and never has to guess which of several copies a call was meant for. */
#include "cli/preload/attach.h"

#include <dlfcn.h>
#include <errno.h>
#include <sqlite3.h>
#include <stdbool.h>
#include <string.h>
#include <unistd.h>

#define HOOK __attribute__((visibility("default")))

static _Thread_local bool starting;

/* Only sqlite3_initialize calls this, so the caller is the copy whose function we stand in for. */
HOOK int sqlite3_os_init(void)
{
    const void *caller = __builtin_return_address(0);
    void *library = library_at(caller);
    int (*original)(void) = (int (*)(void))dlsym(library ? library : RTLD_NEXT, "sqlite3_os_init");
    if (!original)
        return SQLITE_ERROR;

    starting = true;
    int result = original();
    if (result == SQLITE_OK)
        attach_to_sqlite(caller);
    starting = false;
    return result;
}

/* A copy that binds its own calls, being hidden or linked with -Bsymbolic as Ubuntu's is, passes
 * the hook above by. It still shows itself: sqlite3_os_init ends by reading SQLITE_TMPDIR.
 * Allocators call getenv before dlsym can work, so this does the lookup itself. */
HOOK char *getenv(const char *name)
{
    if (strcmp(name, "SQLITE_TMPDIR") == 0 && !starting) {
        int saved = errno;
        starting = true;
        attach_to_sqlite(__builtin_return_address(0));
        starting = false;
        errno = saved;
    }
    size_t length = strlen(name);
    for (char **entry = environ; length && entry && *entry; entry++)
        if (strncmp(*entry, name, length) == 0 && (*entry)[length] == '=')
            return *entry + length + 1;
    return NULL;
}
