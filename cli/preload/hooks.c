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
#include <unistd.h>

#define HOOK __attribute__((visibility("default")))

static _Thread_local bool starting;

/* Only sqlite3_initialize calls this, so the caller is the copy whose function we stand in for. */
HOOK int sqlite3_os_init(void)
{
    const void *caller = __builtin_return_address(0);
    void *library = library_at(caller);
    int (*original)(void) = library ? (int (*)(void))dlsym(library, "sqlite3_os_init") : NULL;
    if (!original)
        original = (int (*)(void))dlsym(RTLD_NEXT, "sqlite3_os_init");
    if (!original)
        return SQLITE_ERROR;

    starting = true;
    int result = original();
    if (result == SQLITE_OK)
        attach_to_sqlite(caller);
    starting = false;
    return result;
}

/* What follows `prefix` in `text`, or NULL if it does not start so. */
static char *after(const char *prefix, const char *text)
{
    for (; *prefix; prefix++, text++)
        if (*prefix != *text)
            return NULL;
    return (char *)text;
}

/* A copy that binds its own calls, being hidden or linked with -Bsymbolic as Ubuntu's is, passes
 * the hook above by. It still shows itself: sqlite3_os_init ends by reading SQLITE_TMPDIR.
 * Allocators and sanitizers call getenv before dlsym or their own string functions can work, so
 * this does the lookup itself, and calls nothing. */
HOOK char *getenv(const char *name)
{
    const char *rest = after("SQLITE_TMPDIR", name);
    if (rest && !*rest && !starting) {
        int saved = errno;
        starting = true;
        attach_to_sqlite(__builtin_return_address(0));
        starting = false;
        errno = saved;
    }
    for (char **entry = environ; *name && entry && *entry; entry++) {
        char *value = after(name, *entry);
        if (value && *value == '=')
            return value + 1;
    }
    return NULL;
}
