/* A plugin for loader.c. While the loader runs its constructor, or with -DAT_UNLOADING its
 * destructor, it waits for a thread that makes the process's first calls to SQLite. That thread
 * prints the first column of the rows of $SQL on $DATABASE. With -DINSTALLS it first calls
 * bufpool's own functions. */
#include <pthread.h>
#include <sqlite3_bufpool.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define PATIENCE_SECONDS 30

static int print_row(void *context, int count, char **values, char **names)
{
    (void)context, (void)count, (void)names;
    puts(values[0]);
    return 0;
}

static void *work(void *unused)
{
#ifdef INSTALLS
    if (sqlite3_bufpool_config("size", "3M") != SQLITE_OK || sqlite3_bufpool_install() != SQLITE_OK)
        puts(sqlite3_bufpool_errmsg());
#endif
    sqlite3 *db;
    if (sqlite3_open(getenv("DATABASE"), &db) != SQLITE_OK ||
        sqlite3_exec(db, getenv("SQL"), print_row, NULL, NULL) != SQLITE_OK)
        puts(sqlite3_errmsg(db));
    sqlite3_close(db);
    return unused;
}

#ifdef AT_UNLOADING
__attribute__((destructor))
#else
__attribute__((constructor))
#endif
static void
wait_for_worker(void)
{
    pthread_t worker;
    alarm(PATIENCE_SECONDS);
    if (pthread_create(&worker, NULL, work, NULL) != 0 || pthread_join(worker, NULL) != 0)
        abort();
}
