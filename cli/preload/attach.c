/* Loads libbufpool.so and installs it, once a program turns out to use the shared SQLite. */
#include "cli/preload/attach.h"

#include "cli/engine.h"
#include "cli/preload/early_extension.h"
#include "vfs/sqlite3_bufpool.h"

#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <link.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define FIND(library, function) ((__typeof__(function) *)dlsym(library, #function))

/* The file of the object that holds `address`: "" for the main program, NULL if there is none. */
static const char *path_at(const void *address)
{
    Dl_info info;
    struct link_map *map;
    return dladdr1(address, &info, (void **)&map, RTLD_DL_LINKMAP) ? map->l_name : NULL;
}

void *library_at(const void *address)
{
    const char *path = path_at(address);
    return path && *path ? dlopen(path, RTLD_LAZY | RTLD_NOLOAD) : NULL;
}

static void report_unreachable(const char *path, const char *reason)
{
    static const char *_Atomic reported;
    if (atomic_exchange(&reported, path) != path)
        dprintf(STDERR_FILENO, UNREACHABLE_FORMAT, *path ? path : program_invocation_name, reason);
}

/* A copy that the program has loaded already has the pool. Ours lies beside this library. */
static void *open_extension(void)
{
    static const char name[] = "libbufpool.so";
    void *loaded = dlopen(name, RTLD_NOW | RTLD_NOLOAD);
    if (loaded)
        return loaded;
    const char *self = path_at((const void *)open_extension);
    const char *slash = self ? strrchr(self, '/') : NULL;
    if (!slash)
        return dlopen(name, RTLD_NOW);
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%.*s/%s", (int)(slash - self), self, name);
    return dlopen(path, RTLD_NOW);
}

static int refuse_config(int option, ...)
{
    (void)option;
    return SQLITE_MISUSE;
}

/* SQLite has initialised a page cache by now, but has made no cache with it and still accepts
 * another. So the exchange includes the xShutdown and xInit calls that SQLite would have made. */
static int exchange_pcache(void *extension, const sqlite3_bufpool_host *host,
                           const sqlite3_pcache_methods2 *stock)
{
    sqlite3_pcache_methods2 ours;
    int result = FIND(extension, sqlite3_bufpool_install_pcache)(host);
    if (result == SQLITE_OK)
        result = host->config(SQLITE_CONFIG_GETPCACHE2, &ours);
    if (result == SQLITE_OK)
        result = ours.xInit(ours.pArg);
    if (result == SQLITE_OK)
        stock->xShutdown(stock->pArg);
    else
        host->config(SQLITE_CONFIG_PCACHE2, stock);
    return result;
}

/* Returns why it failed, or NULL. */
static const char *install(void *sqlite, const char *path)
{
    sqlite3_bufpool_host host = {FIND(sqlite, sqlite3_config), FIND(sqlite, sqlite3_auto_extension),
                                 FIND(sqlite, sqlite3_open), FIND(sqlite, sqlite3_close)};
    sqlite3_pcache_methods2 current;
    if (!host.config || !host.auto_extension || !host.open || !host.close)
        return "it lacks functions that bufpool needs";
    if (host.config(SQLITE_CONFIG_GETPCACHE2, &current) != SQLITE_OK)
        return "it started unseen";
    void *extension = open_extension();
    if (!extension)
        return dlerror();

    allow_early_extension(&host);
    int result = SQLITE_OK;
    const char *owner = path_at((const void *)current.xFetch);
    if (owner == path)
        result = exchange_pcache(extension, &host, &current);
    else if (owner != path_at((const void *)FIND(extension, sqlite3_bufpool_install_into)))
        host.config = refuse_config; /* the program keeps a page cache of its own */
    if (result == SQLITE_OK)
        result = FIND(extension, sqlite3_bufpool_install_into)(&host);
    return result == SQLITE_OK ? NULL : FIND(extension, sqlite3_bufpool_errmsg)();
}

static bool is_shared_sqlite(const char *path)
{
    static const char prefix[] = "libsqlite3.so";
    const char *slash = strrchr(path, '/');
    return strncmp(slash ? slash + 1 : path, prefix, sizeof prefix - 1) == 0;
}

void attach_to_sqlite(const void *address)
{
    static void *_Atomic served;

    const char *path = path_at(address);
    if (!path)
        return;
    if (!is_shared_sqlite(path)) {
        if (file_embeds_sqlite(*path ? path : "/proc/self/exe"))
            report_unreachable(path, "it is a private copy, not the shared libsqlite3");
        return;
    }

    void *sqlite = library_at(address);
    void *earlier = NULL;
    const char *failure = "the pool already serves another libsqlite3";
    if (sqlite && (atomic_compare_exchange_strong(&served, &earlier, sqlite) || earlier == sqlite))
        failure = install(sqlite, path);
    /* A SQLite before 3.37 also reads SQLITE_TMPDIR long after it was served. */
    if (failure && earlier != sqlite)
        report_unreachable(path, failure);
}
