#include "vfs/database/pragma.h"
#include "vfs/base/pcache_link.h"

static sqlite3 *connection_of(const database *db)
{
    return check_watch_connection(&db->check_watch);
}

static bool is_sibling(const database *db, const database *asked)
{
    return db == asked || (connection_of(db) && connection_of(db) == connection_of(asked));
}

static void look_as_new(database *db, void *asked)
{
    if (is_sibling(db, asked))
        coherence_look_as_new(&db->coherence);
}

static void expect_check(database *db, void *asked)
{
    if (is_sibling(db, asked))
        check_watch_expect(&db->check_watch);
}

void pragma_prepared(database *db, const char *name, const char *argument)
{
    if (name && argument && sqlite3_stricmp(name, "cache_size") == 0)
        tuning_note_cache_size(&db->tuning, argument, db->coherence.view.page_size);
    /* On stock SQLite this has the connection read the file again. */
    if (name && sqlite3_stricmp(name, "shrink_memory") == 0)
        name_link_visit(look_as_new, db);
    if (!check_watch_names_check(name))
        return;
    name_link_visit(expect_check, db);
    /* Our page cache may hold far more copies than SQLite's own would. */
    if (pcache_is_active() && connection_of(db))
        sqlite3_db_release_memory(connection_of(db));
}
