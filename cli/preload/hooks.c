/* The library that `bufpool run` preloads. It has a whole copy of bufpool, and waits for a copy of
 * SQLite to be loaded and then to start.
 *
 * Whatever needs the dynamic loader is done at the first of those moments, when the thread is
 * inside the loader anyway. At the second, another thread may be there, running a constructor or a
 * destructor that waits for this one.
 *
 * dlopen is not hooked, because it searches the RUNPATH of its caller, which would then be us. Nor
 * is LD_AUDIT used, because under it a program with much thread-local storage fails to start. */
#include "cli/preload/attach.h"
#include "cli/preload/served.h"
#include "cli/preload/start.h"
#include "cli/preload/unreached.h"

#include <dlfcn.h>
#include <errno.h>
#include <sqlite3.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

#define HOOK __attribute__((visibility("default")))

static atomic_bool sees_loading;

static void meet(const image *loaded)
{
    int saved = errno;
    if (!is_shared_sqlite(loaded)) {
        report_if_private(loaded);
    } else {
        /* This runs our own constructors now, since another library's may start SQLite first. */
        (void)image_keep(image_of_preload());
        int place = served_note_loading(loaded);
        if (place >= 0)
            start_watch(loaded, place);
    }
    errno = saved;
}

/* Every library's startup code calls this profiler's hook, also under RTLD_DEEPBIND. That is after
 * the library has been relocated, and before its constructors and those of its users. */
/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
HOOK void __gmon_start__(void)
{
    sees_loading = true;
    const image *loaded = image_at(__builtin_return_address(0));
    if (loaded)
        meet(loaded);
}

/* A program that is profiled has that hook for itself, and musl never calls it. */
__attribute__((constructor)) static void meet_first_libraries(void)
{
    for (const image *object = image_of_program(); object && !sees_loading; object = object->l_next)
        meet(object);
}

/* sqlite3_initialize calls this, so the caller is the copy whose function we stand in for. */
HOOK int sqlite3_os_init(void)
{
    const image *caller = image_at(__builtin_return_address(0));
    int (*original)(void) = caller ? IMAGE_FUNCTION(caller, sqlite3_os_init) : NULL;
    if (original && is_shared_sqlite(caller))
        return start_finish(caller);
    if (!original)
        original = (int (*)(void))dlsym(RTLD_NEXT, "sqlite3_os_init");
    return original ? original() : SQLITE_ERROR;
}

/* musl never unloads a library, and has no namespaces. */
#ifdef __GLIBC__
HOOK int dlclose(void *handle)
{
    int (*original)(void *) = (int (*)(void *))dlsym(RTLD_NEXT, "dlclose");
    const image *sqlite = image_at(dlsym(handle, "sqlite3_libversion_number"));
    (void)dlerror();
    if (!sqlite || !is_shared_sqlite(sqlite))
        return original(handle);
    Lmid_t space = LM_ID_BASE;
    dlinfo(handle, RTLD_DI_LMID, &space);
    report_if_missed(sqlite, space != LM_ID_BASE);
    return space == LM_ID_BASE ? served_close(sqlite, handle, original) : original(handle);
}
#endif
