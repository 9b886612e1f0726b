#include "vfs/database/check_watch.h"
#include "vfs/database/name_link.h"

#include <string.h>

bool check_watch_names_check(const char *name)
{
    return name && (sqlite3_stricmp(name, "integrity_check") == 0 ||
                    sqlite3_stricmp(name, "quick_check") == 0);
}

/* The users of a shared cache take turns at this pointer. Ours is there while we prepare. */
__attribute__((no_sanitize("thread"))) sqlite3 *check_watch_connection(const check_watch *self)
{
    sqlite3 **place = self->connection;
    return place ? __atomic_load_n(place, __ATOMIC_RELAXED) : NULL;
}

void check_watch_expect(check_watch *self)
{
    shared_pages_drop(self->shared->pages);
    if (self->state == WATCH_NOT)
        self->state = WATCH_ONCE;
}

static bool main_is_ours(sqlite3 *connection)
{
    const char *name = sqlite3_db_filename(connection, "main");
    return name && *name && name_link_find(sqlite3_filename_journal(name));
}

void check_watch_look(check_watch *self)
{
    sqlite3 *connection = check_watch_connection(self);
    if (self->state == WATCH_UNDECIDED && connection && !main_is_ours(connection))
        self->state = WATCH_ALWAYS;
    bool waiting = false;
    for (sqlite3_stmt *statement = NULL;
         connection && (statement = sqlite3_next_stmt(connection, statement));) {
        bool running = sqlite3_stmt_busy(statement);
        if (!running && self->state == WATCH_ALWAYS)
            continue;
        /* One that has no text yet is being prepared, and is reading the schema. */
        const char *sql = sqlite3_sql(statement);
        waiting |= !sql;
        if (!sql || !strcasestr(sql, "_check") ||
            !check_watch_names_check(sqlite3_column_name(statement, 0)))
            continue;
        /* To run again, a check must be prepared again. */
        waiting = !running;
        if (running) {
            shared_pages_drop(self->shared->pages);
            break;
        }
    }
    if (self->state != WATCH_ALWAYS)
        self->state = waiting ? WATCH_ONCE : WATCH_NOT;
}
