#include "vfs/checkpoint/wal_hook.h"

#include <stdint.h>
#include <string.h>

typedef int hook_function(void *argument, sqlite3 *connection, const char *schema, int frames);

/* As the two lie in a connection. */
typedef struct hook {
    hook_function *function;
    uintptr_t argument;
} hook;

#define NOT_LOOKED_FOR 0
#define NOT_FOUND 1

static _Atomic size_t place; /* the hook's offset in a connection, or one of those two */
static hook_function *_Atomic default_function;

/* Like SQLite's own, it reports no error: the commit has succeeded. */
static int after_commit(void *argument, sqlite3 *connection, const char *schema, int frames)
{
    (void)argument;
    wal_commit commit = {connection, schema};
    if (frames >= AUTOMATIC_FRAMES &&
        sqlite3_file_control(connection, schema, FCNTL_BUFPOOL_COMMITTED, &commit) != SQLITE_OK)
        sqlite3_wal_checkpoint(connection, schema);
    return SQLITE_OK;
}

/* With SQLite's own argument, which the program's next sqlite3_wal_hook returns. */
static void set_ours(sqlite3 *connection)
{
    sqlite3_wal_hook(connection, after_commit, (void *)AUTOMATIC_FRAMES);
}

static hook hook_at(const sqlite3 *connection, size_t offset)
{
    hook found;
    memcpy(&found, (const char *)connection + offset, sizeof found);
    return found;
}

static bool has_at(const sqlite3 *connection, size_t offset, hook wanted)
{
    if (offset <= NOT_FOUND)
        return false;
    hook found = hook_at(connection, offset);
    return found.function == wanted.function && found.argument == wanted.argument;
}

static bool has(const sqlite3 *connection, hook_function *function)
{
    return has_at(connection, place, (hook){function, AUTOMATIC_FRAMES});
}

/* Finds our hook in a connection that nobody else has. The place counts only if it then follows two
 * other settings of the hook too (rule T12). */
static size_t search(sqlite3 *spare)
{
    size_t size = sqlite3_msize(spare);
    set_ours(spare);
    for (size_t offset = sizeof(void *); offset + sizeof(hook) <= size; offset += sizeof(void *)) {
        if (!has_at(spare, offset, (hook){after_commit, AUTOMATIC_FRAMES}))
            continue;
        sqlite3_wal_autocheckpoint(spare, AUTOMATIC_FRAMES + 1);
        hook own = hook_at(spare, offset);
        sqlite3_wal_hook(spare, NULL, NULL);
        if (!own.function || own.function == after_commit || own.argument != AUTOMATIC_FRAMES + 1 ||
            !has_at(spare, offset, (hook){0}))
            break;
        default_function = own.function;
        return offset;
    }
    sqlite3_log(SQLITE_WARNING, "bufpool: cannot find this SQLite's WAL hook, so checkpoints stay "
                                "inline");
    return NOT_FOUND;
}

static void locate(void)
{
    if (place != NOT_LOOKED_FOR || !sqlite3_api->wal_hook)
        return;
    sqlite3 *spare = NULL;
    if (sqlite3_open_v2(":memory:", &spare, SQLITE_OPEN_READWRITE | SQLITE_OPEN_PRIVATECACHE,
                        NULL) == SQLITE_OK)
        place = search(spare);
    sqlite3_close(spare);
}

void wal_hook_forget(void)
{
    place = NOT_LOOKED_FOR;
}

bool wal_hook_is_default(sqlite3 *connection)
{
    locate();
    return has(connection, default_function);
}

bool wal_hook_is_automatic(sqlite3 *connection)
{
    return wal_hook_is_default(connection) || has(connection, after_commit);
}

void wal_hook_install(wal_hook *self, sqlite3 *connection)
{
    if (!atomic_exchange(&self->is_settled, true))
        set_ours(connection);
}

void wal_hook_before_pragma(wal_hook *self, sqlite3 *connection, bool sets)
{
    if (sets) {
        self->is_settled = true;
    } else if (has(connection, after_commit)) {
        sqlite3_wal_autocheckpoint(connection, AUTOMATIC_FRAMES);
        self->is_settled = false;
    }
}
