/* A copy of SQLite that is linked with -Bsymbolic-functions, as Ubuntu's is, or loaded with
 * RTLD_DEEPBIND calls its own sqlite3_os_init and not ours. It is followed through two methods that
 * sqlite3_config can replace:
 *
 * 1. The page cache's xInit is called once in each start. That is too early to register a default
 *    VFS, since SQLite then registers "unix" as the default.
 * 2. xMutexInit is called by each sqlite3_initialize until the start is complete, and each
 *    sqlite3_vfs_register begins with one. The first such call to find "unix" is the moment.
 *
 * If either call does not come, SQLite starts as it would without us. */
#include "cli/preload/start.h"

#include "cli/preload/attach.h"
#include "cli/preload/served.h"

#include <sqlite3.h>
#include <stdbool.h>
#include <stddef.h>

/* The copy that this thread is starting, from the first step until the second. */
static _Thread_local struct {
    const image *sqlite;
    sqlite3_mutex_methods mutexes;
    bool is_looking;
    unsigned calls; /* of xMutexInit, during the latest look */
} starting;

static sqlite3_vfs *find_unix_vfs(void)
{
    starting.is_looking = true;
    starting.calls = 0;
    sqlite3_vfs *vfs = IMAGE_FUNCTION(starting.sqlite, sqlite3_vfs_find)("unix");
    starting.is_looking = false;
    return vfs;
}

/* The mutexes are initialised by now, so the real method would have nothing to do. */
static int on_mutex_init(void)
{
    starting.calls++;
    if (!starting.sqlite || starting.is_looking || !find_unix_vfs())
        return SQLITE_OK;
    if (starting.calls == 1)
        return start_finish(starting.sqlite);
    /* The start failed after the first step, and our look has just made a whole new one. */
    starting.sqlite = NULL;
    return SQLITE_OK;
}

static void restore_mutexes(void)
{
    if (starting.sqlite)
        IMAGE_FUNCTION(starting.sqlite, sqlite3_config)(SQLITE_CONFIG_MUTEX, &starting.mutexes);
    starting.sqlite = NULL;
}

static void watch_mutexes(const image *sqlite)
{
    /* A SQLite that was built without threads has no mutexes. */
    __typeof__(sqlite3_config) *config = IMAGE_FUNCTION(sqlite, sqlite3_config);
    if (config(SQLITE_CONFIG_GETMUTEX, &starting.mutexes) != SQLITE_OK)
        return;
    sqlite3_mutex_methods watched = starting.mutexes;
    watched.xMutexInit = on_mutex_init;
    config(SQLITE_CONFIG_MUTEX, &watched);
    starting.sqlite = sqlite;

    /* sqlite3_shutdown leaves the VFSes registered, and SQLite is about to register this again. */
    sqlite3_vfs *earlier = find_unix_vfs();
    starting.is_looking = true;
    if (starting.calls != 1)
        restore_mutexes();
    else if (earlier)
        IMAGE_FUNCTION(sqlite, sqlite3_vfs_unregister)(earlier);
    starting.is_looking = false;
}

/* One for each copy's own page cache, and the last for the pool's. */
enum { POOL_PLACE = MOST_COPIES };
static struct {
    const image *sqlite;
    int (*init)(void *);
} caches[POOL_PLACE + 1];

static int on_cache_init(int place, void *argument)
{
    int result = caches[place].init(argument);
    if (result == SQLITE_OK && !starting.sqlite)
        watch_mutexes(caches[place].sqlite);
    return result;
}

/* A program may copy these methods into its own, so the argument cannot say which copy calls. */
#define CACHE_INIT(place)                                                                          \
    static int on_cache_init_##place(void *argument)                                               \
    {                                                                                              \
        return on_cache_init(place, argument);                                                     \
    }
CACHE_INIT(0)
CACHE_INIT(1)
CACHE_INIT(2)
CACHE_INIT(3)
CACHE_INIT(4)
static int (*const cache_inits[])(void *) = {on_cache_init_0, on_cache_init_1, on_cache_init_2,
                                             on_cache_init_3, on_cache_init_4};
_Static_assert(sizeof cache_inits / sizeof cache_inits[0] == POOL_PLACE + 1, "one for each place");

static void watch_cache(const image *sqlite, int place)
{
    __typeof__(sqlite3_config) *config = IMAGE_FUNCTION(sqlite, sqlite3_config);
    sqlite3_pcache_methods2 methods;
    if (!config || !image_function(sqlite, "sqlite3_os_init") ||
        !image_function(sqlite, "sqlite3_vfs_find") ||
        !image_function(sqlite, "sqlite3_vfs_unregister") ||
        config(SQLITE_CONFIG_GETPCACHE2, &methods) != SQLITE_OK)
        return;
    caches[place].sqlite = sqlite;
    caches[place].init = methods.xInit;
    methods.xInit = cache_inits[place];
    config(SQLITE_CONFIG_PCACHE2, &methods);
}

void start_watch(const image *sqlite, int place)
{
    /* Configuring a copy that has started would put a misuse in its log. */
    if (!sqlite_was_used(sqlite))
        watch_cache(sqlite, place);
}

int start_finish(const image *sqlite)
{
    restore_mutexes();
    int result = IMAGE_FUNCTION(sqlite, sqlite3_os_init)();
    if (result == SQLITE_OK && attach_to_sqlite(sqlite))
        watch_cache(sqlite, POOL_PLACE);
    return result;
}
