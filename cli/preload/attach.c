/* Loads libbufpool.so and installs it, once a program turns out to use the shared SQLite. */
#include "cli/preload/attach.h"

#include "cli/base/engine.h"
#include "cli/base/notice.h"
#include "cli/preload/early_extension.h"
#include "cli/preload/sanitizers.h"
#include "vfs/copy.h"

#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <link.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

#define FIND(library, function) ((__typeof__(function) *)dlsym(library, #function))

/* The copy of bufpool that serves the shared SQLite. */
static const library_copy *_Atomic chosen;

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

static const char *openable(const char *path)
{
    return *path ? path : "/proc/self/exe";
}

const library_copy *bufpool_preload_choose(const library_copy *candidate)
{
    /* A copy that was linked with a private SQLite is there to serve that one. */
    const char *path = path_at(candidate);
    if (path && file_embeds_sqlite(openable(path)))
        return candidate;
    const library_copy *first = NULL;
    if (!atomic_compare_exchange_strong(&chosen, &first, candidate))
        return first;
    (void)library_at(candidate); /* keeps it loaded */
    return candidate;
}

static void report_unreachable(const char *path, const char *reason)
{
    static const char *_Atomic reported;
    if (atomic_exchange(&reported, path) != path)
        notice_unreachable(*path ? path : program_invocation_name, reason);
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

/* Loads libbufpool.so, unless the program has used a copy of its own. Returns why it failed, or
 * NULL. */
static const char *choose_copy(void)
{
    if (chosen)
        return NULL;
    const char *objection = sanitizer_objection();
    if (objection)
        return objection;
    void *extension = open_extension();
    if (!extension)
        return dlerror();
    /* Any call makes a copy offer itself. */
    int (*has_pcache)(void) = FIND(extension, sqlite3_bufpool_has_pcache);
    if (has_pcache)
        has_pcache();
    return chosen ? NULL : "libbufpool.so is of another version";
}

static const char *check_version(void *sqlite)
{
    static char refusal[80];
    int (*number)(void) = FIND(sqlite, sqlite3_libversion_number);
    const char *(*text)(void) = FIND(sqlite, sqlite3_libversion);
    if (!number || !text || number() >= OLDEST_SQLITE)
        return NULL;
    snprintf(refusal, sizeof refusal, TOO_OLD_FORMAT, text());
    return refusal;
}

static int refuse_config(int option, ...)
{
    (void)option;
    return SQLITE_MISUSE;
}

/* SQLite has initialised a page cache by now, but has made no cache with it and still accepts
 * another. So the exchange includes the xShutdown and xInit calls that SQLite would have made. */
static int exchange_pcache(const sqlite3_bufpool_host *host, const sqlite3_pcache_methods2 *stock)
{
    sqlite3_pcache_methods2 ours;
    int result = chosen->install_pcache(host);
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
    const char *failure = check_version(sqlite);
    if (!failure)
        failure = choose_copy();
    if (failure)
        return failure;

    allow_early_extension(&host);
    int result = SQLITE_OK;
    if (path_at((const void *)current.xFetch) == path)
        result = exchange_pcache(&host, &current);
    host.config = refuse_config; /* the page cache is now ours, or else the program's own */
    if (result == SQLITE_OK)
        result = chosen->install_into(&host);
    return result == SQLITE_OK ? NULL : chosen->errmsg();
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
        if (file_embeds_sqlite(openable(path)) && !file_embeds_bufpool(openable(path)))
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
