#include "vfs/checkpoint/wal_hook.h"

#include <stdint.h>
#include <string.h>

typedef int hook_function(void *argument, sqlite3 *connection, const char *schema, int frames);

/* As the two lie in a connection. */
typedef struct hook {
    hook_function *function;
    uintptr_t argument;
} hook;

static _Atomic size_t place; /* 0 while unknown */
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

static bool has_at(const sqlite3 *connection, size_t offset, hook_function *function)
{
    hook found = hook_at(connection, offset);
    return offset && found.function == function && found.argument == AUTOMATIC_FRAMES;
}

void wal_hook_locate(sqlite3 *opening)
{
    if (place || !sqlite3_api->wal_hook)
        return;
    size_t size = sqlite3_msize(opening);
    size_t offset = 0;
    set_ours(opening);
    while (offset + sizeof(hook) <= size && !has_at(opening, offset, after_commit))
        offset += sizeof(void *);
    sqlite3_wal_autocheckpoint(opening, AUTOMATIC_FRAMES);
    if (offset + sizeof(hook) > size || has_at(opening, offset, after_commit))
        return;
    default_function = hook_at(opening, offset).function;
    place = offset;
}

void wal_hook_forget(void)
{
    place = 0;
}

bool wal_hook_is_default(sqlite3 *connection)
{
    size_t offset = place;
    return has_at(connection, offset, default_function);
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
    } else if (has_at(connection, place, after_commit)) {
        sqlite3_wal_autocheckpoint(connection, AUTOMATIC_FRAMES);
        self->is_settled = false;
    }
}
