/* Loads libbufpool.so and installs it, once a program turns out to use the shared SQLite. */
#include "cli/preload/attach.h"

#include "cli/base/engine.h"
#include "cli/base/notice.h"
#include "cli/preload/early_extension.h"
#include "cli/preload/sanitizers.h"
#include "cli/preload/served.h"
#include "vfs/copy.h"

#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#define MOST_NOTICES 16

/* The copy of bufpool that serves the shared SQLite. */
static const library_copy *_Atomic chosen;
/* It came with this library, so it has every member. */
static atomic_bool chosen_is_ours;

static const char *file_of(const image *object)
{
    return *object->l_name ? object->l_name : "/proc/self/exe";
}

const library_copy *bufpool_preload_choose(const library_copy *candidate)
{
    /* A copy that was linked with a private SQLite is there to serve that one. */
    const image *object = image_at(candidate);
    if (object && file_embeds_sqlite(file_of(object)))
        return candidate;
    const library_copy *first = NULL;
    if (!atomic_compare_exchange_strong(&chosen, &first, candidate))
        return first;
    (void)image_keep(object);
    return candidate;
}

void report_unreachable(const image *sqlite, const char *reason)
{
    static _Atomic uint64_t reported[MOST_NOTICES];
    uint64_t hash = image_path_hash(sqlite);
    for (size_t i = 0; i < MOST_NOTICES; i++) {
        uint64_t earlier = 0;
        if (atomic_compare_exchange_strong(&reported[i], &earlier, hash))
            notice_unreachable(*sqlite->l_name ? sqlite->l_name : program_invocation_name, reason);
        if (earlier == 0 || earlier == hash)
            return;
    }
}

/* A copy that the program has loaded already has the pool. Ours lies beside this library. */
static void *open_extension(void)
{
    static const char name[] = "libbufpool.so";
    void *loaded = dlopen(name, RTLD_NOW | RTLD_NOLOAD);
    if (loaded)
        return loaded;
    const char *self = image_at(name)->l_name;
    const char *slash = strrchr(self, '/');
    if (!slash)
        return dlopen(name, RTLD_NOW);
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%.*s/%s", (int)(slash - self), self, name);
    loaded = dlopen(path, RTLD_NOW);
    chosen_is_ours = loaded != NULL;
    return loaded;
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
    int (*has_pcache)(void) = (int (*)(void))dlsym(extension, "sqlite3_bufpool_has_pcache");
    if (has_pcache)
        has_pcache();
    return chosen ? NULL : "libbufpool.so is of another version";
}

static const char *check_version(const image *sqlite)
{
    static char refusal[80];
    int (*number)(void) = IMAGE_FUNCTION(sqlite, sqlite3_libversion_number);
    const char *(*text)(void) = IMAGE_FUNCTION(sqlite, sqlite3_libversion);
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
static const char *install(const image *sqlite)
{
    sqlite3_bufpool_host host = {
        IMAGE_FUNCTION(sqlite, sqlite3_config), IMAGE_FUNCTION(sqlite, sqlite3_auto_extension),
        IMAGE_FUNCTION(sqlite, sqlite3_open), IMAGE_FUNCTION(sqlite, sqlite3_close)};
    sqlite3_pcache_methods2 current;
    if (!host.config || !host.auto_extension || !host.open || !host.close)
        return "it lacks functions that bufpool needs";
    /* A SQLite before 3.37 also reads SQLITE_TMPDIR long after it was served. */
    if (host.config(SQLITE_CONFIG_GETPCACHE2, &current) != SQLITE_OK)
        return served_is(sqlite) ? NULL : "it started unseen";
    const char *failure = check_version(sqlite);
    if (!failure)
        failure = choose_copy();
    if (!failure)
        failure = served_claim(sqlite, chosen_is_ours ? chosen : NULL);
    if (failure)
        return failure;

    allow_early_extension(&host);
    int result = SQLITE_OK;
    if (image_at((const void *)current.xFetch) == sqlite)
        result = exchange_pcache(&host, &current);
    host.config = refuse_config; /* the page cache is now ours, or else the program's own */
    if (result == SQLITE_OK)
        result = chosen->install_into(&host);
    return result == SQLITE_OK ? NULL : chosen->errmsg();
}

static bool names_sqlite(const char *path)
{
    const char *slash = strrchr(path, '/');
    const char *name = slash ? slash + 1 : path;
    return strncmp(name, "lib", 3) == 0 && strstr(name, "sqlite");
}

bool is_shared_sqlite(const image *object)
{
    return (names_sqlite(object->l_name) || names_sqlite(image_soname(object))) &&
           image_function(object, "sqlite3_libversion_number");
}

void attach_to_sqlite(const image *sqlite)
{
    const char *failure = NULL;
    if (is_shared_sqlite(sqlite))
        failure = install(sqlite);
    else if (file_embeds_sqlite(file_of(sqlite)) && !file_embeds_bufpool(file_of(sqlite)))
        failure = "it is a private copy, not the shared libsqlite3";
    if (failure)
        report_unreachable(sqlite, failure);
}
