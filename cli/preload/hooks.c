/* The library that `bufpool run` preloads. It waits for a copy of SQLite to start.
 *
 * That moment comes after the program's own sqlite3_config calls and before its first connection,
 * comes again after each sqlite3_shutdown, and is under SQLite's own lock. Hooking it, rather than
 * sqlite3_initialize or sqlite3_open, costs nothing later, also works for a program that calls
 * SQLite through dlsym, and never has to guess which of several copies a call was meant for.
 *
 * dlopen is not hooked, because it searches the RUNPATH of its caller, which would then be us. Nor
 * is LD_AUDIT used, because under it a program with much thread-local storage fails to start. */
#include "cli/preload/attach.h"
#include "cli/preload/missed.h"
#include "cli/preload/served.h"

#include <dlfcn.h>
#include <errno.h>
#include <sqlite3.h>
#include <stdbool.h>
#include <unistd.h>

#define HOOK __attribute__((visibility("default")))

static _Thread_local bool starting;

/* Only sqlite3_initialize calls this, so the caller is the copy whose function we stand in for. */
static int start_sqlite(void)
{
    const image *caller = image_at(__builtin_return_address(0));
    int (*original)(void) = caller ? IMAGE_FUNCTION(caller, sqlite3_os_init) : NULL;
    if (!original)
        original = (int (*)(void))dlsym(RTLD_NEXT, "sqlite3_os_init");
    if (!original)
        return SQLITE_ERROR;

    starting = true;
    int result = original();
    if (result == SQLITE_OK && caller)
        attach_to_sqlite(caller);
    starting = false;
    return result;
}
HOOK int sqlite3_os_init(void) __attribute__((alias("start_sqlite")));

/* What follows `prefix` in `text`, or NULL if it does not start so. */
static char *after(const char *prefix, const char *text)
{
    for (; *prefix; prefix++, text++)
        if (*prefix != *text)
            return NULL;
    return (char *)text;
}

/* A copy that binds its own calls, being hidden or linked with -Bsymbolic as Ubuntu's is, passes
 * the hook above by. It still shows itself: sqlite3_os_init ends by reading SQLITE_TMPDIR. */
static void watch_variable(const char *name, const void *return_address)
{
    const char *rest = after("SQLITE_TMPDIR", name);
    if (!rest || *rest || starting)
        return;
    int saved = errno;
    starting = true;
    const image *caller = image_at(return_address);
    if (caller)
        attach_to_sqlite(caller);
    starting = false;
    errno = saved;
}

/* Allocators and sanitizers call getenv before dlsym or their own string functions can work, so
 * this does the lookup itself, and calls nothing. */
static char *read_variable(const char *name)
{
    watch_variable(name, __builtin_return_address(0));
    for (char **entry = environ; *name && entry && *entry; entry++) {
        char *value = after(name, *entry);
        if (value && *value == '=')
            return value + 1;
    }
    return NULL;
}
HOOK char *getenv(const char *name) __attribute__((alias("read_variable")));

/* Ours, unless the program has one of its own. */
static __typeof__(getenv) *_Atomic first_getenv;

static void find_first_getenv(void)
{
    for (const image *object = image_of_program(); !first_getenv; object = object->l_next)
        first_getenv = IMAGE_FUNCTION(object, getenv);
}

/* All the code of a library that contains SQLite comes here, so it must not enter the loader. */
static char *read_variable_for_sqlite(const char *name)
{
    watch_variable(name, __builtin_return_address(0));
    bool was_starting = starting;
    starting = true;
    char *value = first_getenv(name);
    starting = was_starting;
    return value;
}

/* Under RTLD_DEEPBIND a library finds its own functions and libc's before ours. But every library's
 * startup code calls this profiler's hook, which neither defines. That is after the library has
 * been relocated and before anything can call it, so its calls can still be sent here. */
/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
HOOK void __gmon_start__(void)
{
    const image *loaded = image_at(__builtin_return_address(0));
    void *init = loaded ? image_function(loaded, "sqlite3_os_init") : NULL;
    /* The program finds ours anyway, and others' calls may pass through its table of imports. */
    if (!init || init == (void *)start_sqlite || loaded == image_of_program())
        return;
    int saved = errno;
    find_first_getenv();
    served_note_loading(loaded);
    image_redirect(loaded, "sqlite3_os_init", (void *)start_sqlite);
    image_redirect(loaded, "getenv", (void *)read_variable_for_sqlite);
    errno = saved;
}

HOOK int dlclose(void *handle)
{
    int (*original)(void *) = (int (*)(void *))dlsym(RTLD_NEXT, "dlclose");
    const image *sqlite = image_at(dlsym(handle, "sqlite3_libversion_number"));
    (void)dlerror();
    if (!sqlite)
        return original(handle);
    Lmid_t space = LM_ID_BASE;
    dlinfo(handle, RTLD_DI_LMID, &space);
    report_if_missed(sqlite, space != LM_ID_BASE);
    int result = original(handle);
    if (result == 0)
        served_let_unload(sqlite, original);
    return result;
}
