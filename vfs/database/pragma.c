#include "vfs/database/pragma.h"
#include "vfs/base/pcache_link.h"

#include <stdlib.h>

static sqlite3 *connection_of(const database *db)
{
    return check_watch_connection(&db->check_watch);
}

static bool is_sibling(const database *db, const database *asked)
{
    return db == asked || (connection_of(db) && connection_of(db) == connection_of(asked));
}

/* On stock SQLite this frees the cache, and so has the connection read the file again. */
static void shrink_memory(database *db, void *asked)
{
    if (!is_sibling(db, asked))
        return;
    ring_forget(&db->lent);
    coherence_look_as_new(db->coherence);
}

static void expect_check(database *db, void *asked)
{
    if (is_sibling(db, asked)) {
        ring_forget(&db->lent);
        check_watch_expect(&db->check_watch);
    }
}

/* NULL unless `main` is ours. Otherwise the connection's pragmas would pass us by. */
static wal_hook *hook_of(sqlite3 *connection)
{
    database *first = name_link_main(connection);
    return first ? &first->wal_hook : NULL;
}

void pragma_replace_autocheckpoint(database *db)
{
    sqlite3 *connection = connection_of(db);
    wal_hook *hook = connection && wal_hook_is_default(connection) ? hook_of(connection) : NULL;
    if (hook)
        wal_hook_install(hook, connection);
}

static void before_autocheckpoint(sqlite3 *connection, bool sets)
{
    wal_hook *hook = hook_of(connection);
    if (hook)
        wal_hook_before_pragma(hook, connection, sets);
}

static void note_cache_size(database *db, const char *argument)
{
    long long number = strtoll(argument, NULL, 10);
    int size = number < INT32_MIN || number > INT32_MAX ? 0 : (int)number;
    tuning_note_cache_size(&db->tuning, size, coherence_page_size(db->coherence));
}

void pragma_prepared(database *db, const char *name, const char *argument)
{
    if (name && argument && sqlite3_stricmp(name, "cache_size") == 0)
        note_cache_size(db, argument);
    if (name && argument && sqlite3_stricmp(name, "journal_size_limit") == 0)
        rounds_note_size_limit(&db->rounds, argument);
    if (name && sqlite3_stricmp(name, "wal_autocheckpoint") == 0)
        before_autocheckpoint(connection_of(db), argument != NULL);
    if (name && sqlite3_stricmp(name, "shrink_memory") == 0) {
        name_link_visit(shrink_memory, db);
        /* This may take long, so it is not done under the lock of that visit. */
        default_pager_shrink(&db->default_pager);
    }
    if (!check_watch_names_check(name))
        return;
    name_link_visit(expect_check, db);
    /* Our page cache may hold far more copies than SQLite's own would. */
    if (pcache_is_active() && connection_of(db))
        sqlite3_db_release_memory(connection_of(db));
}
