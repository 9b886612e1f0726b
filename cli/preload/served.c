#include "cli/preload/served.h"

#include <dlfcn.h>
#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>

/* Never held across a call to the loader, whose constructors and destructors may come here. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

/* Written under `lock`. */
static const image *_Atomic served;
static const library_copy *server;
static unsigned claims;

/* Our handle of it. NULL while a thread tries whether it will unload. */
static void *_Atomic keeper;
/* The hash of its path, or 0 once that file has been loaded anew, which shows that it went. */
static _Atomic uint64_t served_path;

static void renew_lock(void)
{
    pthread_mutex_init(&lock, NULL);
}

/* A forked child lacks the thread that held the lock. If that one was forgetting an unloaded
 * SQLite, the child's next claim does so again. */
__attribute__((constructor)) static void watch_forks(void)
{
    pthread_atfork(NULL, NULL, renew_lock);
}

static void forget(void)
{
    server->forget_sqlite();
    served = NULL;
}

const char *served_claim(const image *sqlite, const library_copy *copy)
{
    pthread_mutex_lock(&lock);
    if (served && server && !served_path)
        forget();
    const image *earlier = served;
    if (!earlier) {
        served = sqlite;
        server = copy;
        served_path = image_path_hash(sqlite);
        claims++;
    }
    pthread_mutex_unlock(&lock);
    if (!earlier)
        keeper = image_keep(sqlite);
    else if (earlier != sqlite)
        return "the pool already serves another libsqlite3";
    return keeper || !earlier ? NULL : "another thread was unloading it";
}

bool served_is(const image *sqlite)
{
    return served == sqlite;
}

/* Only a copy that is being unloaded can be loaded anew. The same path in another namespace does
 * not come here. */
void served_note_loading(const image *sqlite)
{
    uint64_t path = image_path_hash(sqlite);
    if (!keeper)
        atomic_compare_exchange_strong(&served_path, &path, 0);
}

/* The program expects a fresh SQLite from its next dlopen: one that accepts sqlite3_config, and has
 * no callbacks into modules that went with it. Only closing our handle tells if it is the last. */
void served_let_unload(const image *sqlite, int (*close_handle)(void *))
{
    if (!served_is(sqlite))
        return;
    pthread_mutex_lock(&lock);
    unsigned claim = claims;
    bool may_go = served_is(sqlite) && server && server->is_idle();
    void *handle = may_go ? atomic_exchange(&keeper, NULL) : NULL;
    pthread_mutex_unlock(&lock);
    if (!handle)
        return;

    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s", sqlite->l_name);
    close_handle(handle);
    handle = dlopen(path, RTLD_LAZY | RTLD_NOLOAD);
    (void)dlerror();

    pthread_mutex_lock(&lock);
    bool stays = claims == claim && handle && served_path;
    if (stays)
        keeper = handle;
    else if (claims == claim)
        forget();
    pthread_mutex_unlock(&lock);
    if (handle && !stays)
        close_handle(handle);
}
