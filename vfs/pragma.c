/* SQLite shows a pragma only to the database that it names, or else to `main`, and only while it is
 * being prepared. So a check that is still to run, or that `main` could not tell us of, is looked
 * for among the connection's running statements. */
#include "vfs/pragma.h"
#include "vfs/pcache.h"

static bool names_check(const char *name)
{
    return name && (sqlite3_stricmp(name, "integrity_check") == 0 ||
                    sqlite3_stricmp(name, "quick_check") == 0);
}

/* The users of a shared cache take turns at this pointer. Ours is there while we prepare. */
__attribute__((no_sanitize("thread"))) static sqlite3 *connection_of(const database *db)
{
    sqlite3 **place = db->connection;
    return place ? __atomic_load_n(place, __ATOMIC_RELAXED) : NULL;
}

static void drop_pages(database *db)
{
    pthread_mutex_lock(&db->shared->lock);
    shared_file_drop_pages(db->shared);
    pthread_mutex_unlock(&db->shared->lock);
}

static bool is_sibling(const database *db, const database *asked)
{
    return db == asked || (connection_of(db) && connection_of(db) == connection_of(asked));
}

static void look_as_new(database *db, void *asked)
{
    if (is_sibling(db, asked))
        coherence_look_as_new(db);
}

static void expect_check(database *db, void *asked)
{
    if (!is_sibling(db, asked))
        return;
    drop_pages(db);
    if (db->check_watch == WATCH_NOT)
        db->check_watch = WATCH_ONCE;
}

void pragma_prepared(database *db, const char *name)
{
    /* On stock SQLite this has the connection read the file again. */
    if (name && sqlite3_stricmp(name, "shrink_memory") == 0)
        name_link_visit(look_as_new, db);
    if (!names_check(name))
        return;
    name_link_visit(expect_check, db);
    /* Our page cache may hold far more copies than SQLite's own would. */
    if (pcache_is_active() && connection_of(db))
        sqlite3_db_release_memory(connection_of(db));
}

static bool main_is_ours(sqlite3 *connection)
{
    const char *name = sqlite3_db_filename(connection, "main");
    return name && *name && name_link_find(sqlite3_filename_journal(name));
}

void pragma_look_for_check(database *db)
{
    sqlite3 *connection = connection_of(db);
    if (db->check_watch == WATCH_UNDECIDED && connection && !main_is_ours(connection))
        db->check_watch = WATCH_ALWAYS;
    bool waiting = false;
    for (sqlite3_stmt *statement = NULL;
         connection && (statement = sqlite3_next_stmt(connection, statement));) {
        bool running = sqlite3_stmt_busy(statement);
        if (!running && db->check_watch == WATCH_ALWAYS)
            continue;
        /* One that has no text yet is being prepared, and is reading the schema. */
        const char *sql = sqlite3_sql(statement);
        waiting |= !sql;
        if (!sql || !strcasestr(sql, "_check") || !names_check(sqlite3_column_name(statement, 0)))
            continue;
        /* To run again, a check must be prepared again. */
        waiting = !running;
        if (running) {
            drop_pages(db);
            break;
        }
    }
    if (db->check_watch != WATCH_ALWAYS)
        db->check_watch = waiting ? WATCH_ONCE : WATCH_NOT;
}
