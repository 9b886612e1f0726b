/* sqlite3_auto_extension allocates while it holds SQLite's main mutex, and until SQLite has started
 * each allocation takes that mutex again, only to count its callers. So for the length of that one
 * call, and for this thread alone, the mutex is made recursive. */
#include "cli/preload/early_extension.h"

#include <stddef.h>

/* SQLITE_MUTEX_STATIC_MAIN, which older headers know by another name. */
#define MAIN_MUTEX 2

/* Written under SQLite's initialisation mutex. */
static sqlite3_bufpool_host original;
static sqlite3_mutex_methods mutexes;

static _Thread_local sqlite3_mutex *recursive;
static _Thread_local int depth;

static void enter(sqlite3_mutex *mutex)
{
    if (mutex != recursive || depth++ == 0)
        mutexes.xMutexEnter(mutex);
}

static void leave(sqlite3_mutex *mutex)
{
    if (mutex != recursive || --depth == 0)
        mutexes.xMutexLeave(mutex);
}

static int add_extension(void (*entry)(void))
{
    /* A SQLite that was built without threads has no mutexes. */
    if (original.config(SQLITE_CONFIG_GETMUTEX, &mutexes) != SQLITE_OK)
        return original.auto_extension(entry);

    sqlite3_mutex_methods lenient = mutexes;
    lenient.xMutexEnter = enter;
    lenient.xMutexLeave = leave;
    recursive = mutexes.xMutexAlloc(MAIN_MUTEX);
    int result = original.config(SQLITE_CONFIG_MUTEX, &lenient);
    if (result == SQLITE_OK)
        result = original.auto_extension(entry);
    original.config(SQLITE_CONFIG_MUTEX, &mutexes);
    recursive = NULL;
    return result;
}

void allow_early_extension(sqlite3_bufpool_host *host)
{
    original = *host;
    host->auto_extension = add_extension;
}
