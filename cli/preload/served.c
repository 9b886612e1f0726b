#include "cli/preload/served.h"

#include <dlfcn.h>
#include <limits.h>
#include <sched.h>
#include <sqlite3.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

typedef struct loaded_copy {
    const image *sqlite; /* NULL if the place is free */
    uint64_t path;
    void *keeper; /* our handle of it; NULL while a thread tries whether it will unload */
    unsigned generation;
} loaded_copy;

/* The process whose thread holds the lock, or 0. A forked child lacks that thread, and takes the
 * lock over. It is never held across a call to the loader, whose constructors may come here. */
static _Atomic pid_t holder;

/* Written under the lock. */
static loaded_copy copies[MOST_COPIES];
static const image *_Atomic served;
static const library_copy *server;

static atomic_bool program_installs;

static void lock(void)
{
    for (pid_t self = getpid(); atomic_exchange(&holder, self) == self;)
        sched_yield();
}

static void unlock(void)
{
    holder = 0;
}

static bool names_sqlite(const char *path)
{
    const char *slash = strrchr(path, '/');
    const char *name = slash ? slash + 1 : path;
    return strncmp(name, "lib", 3) == 0 && strstr(name, "sqlite");
}

bool is_shared_sqlite(const image *object)
{
    return image_function(object, "sqlite3_libversion_number") &&
           (names_sqlite(object->l_name) || names_sqlite(image_soname(object)));
}

bool sqlite_was_used(const image *sqlite)
{
    sqlite3_int64 (*highwater)(int) = IMAGE_FUNCTION(sqlite, sqlite3_memory_highwater);
    return highwater && highwater(0) > 0;
}

static loaded_copy *find(const image *sqlite)
{
    for (int place = 0; place < MOST_COPIES; place++)
        if (copies[place].sqlite == sqlite)
            return &copies[place];
    return NULL;
}

static void forget(loaded_copy *gone)
{
    if (served == gone->sqlite) {
        server->forget_sqlite();
        served = NULL;
    }
    *gone = (loaded_copy){.generation = gone->generation + 1};
}

int served_note_loading(const image *sqlite)
{
    void *keeper = image_keep(sqlite);
    uint64_t path = image_path_hash(sqlite);
    lock();
    /* The thread that unloaded an earlier copy may not have got to forgetting it yet. */
    for (loaded_copy *copy = copies; copy < copies + MOST_COPIES; copy++)
        if (copy->sqlite && !copy->keeper && (copy->sqlite == sqlite || copy->path == path))
            forget(copy);
    loaded_copy *copy = find(NULL);
    if (copy)
        *copy = (loaded_copy){sqlite, path, keeper, copy->generation};
    unlock();
    return copy ? (int)(copy - copies) : -1;
}

bool served_claim(const image *sqlite, const library_copy *pool)
{
    lock();
    if (!served) {
        served = sqlite;
        server = pool;
    }
    bool is_ours = served == sqlite;
    unlock();
    return is_ours;
}

void served_note_own_calls(void)
{
    if (!served)
        program_installs = true;
}

bool served_is(const image *sqlite)
{
    return served == sqlite || (program_installs && !served);
}

/* The program expects a fresh SQLite from its next dlopen: one that accepts sqlite3_config, and has
 * no callbacks into modules that went with it. Only closing our handle tells if it is the last. */
static void let_unload(const image *sqlite, int (*close_handle)(void *))
{
    lock();
    loaded_copy *copy = find(sqlite);
    bool may_go = copy && !program_installs && (served != sqlite || server->is_idle());
    void *handle = may_go ? copy->keeper : NULL;
    unsigned generation = handle ? copy->generation : 0;
    if (handle)
        copy->keeper = NULL;
    unlock();
    if (!handle)
        return;

    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s", sqlite->l_name);
    close_handle(handle);
    handle = dlopen(path, RTLD_LAZY | RTLD_NOLOAD);
    (void)dlerror();

    lock();
    bool was_loaded_anew = copy->generation != generation;
    if (!was_loaded_anew && handle)
        copy->keeper = handle;
    else if (!was_loaded_anew)
        forget(copy);
    unlock();
    if (was_loaded_anew && handle)
        close_handle(handle);
}

int served_close(const image *sqlite, void *handle, int (*close_handle)(void *))
{
    lock();
    bool was_seen_loading = find(sqlite) != NULL;
    unlock();
    if (!was_seen_loading)
        served_note_loading(sqlite);
    int result = close_handle(handle);
    if (result == 0)
        let_unload(sqlite, close_handle);
    return result;
}
