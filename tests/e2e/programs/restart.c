/* A program that knows nothing of bufpool. It configures, uses and shuts down SQLite twice, and
 * each time prints the first column of its query, or the error. With a third argument it installs a
 * page cache of its own, and prints whether that was used. It prints any misuse that SQLite logs.
 */
#include <sqlite3.h>
#include <stdbool.h>
#include <stdio.h>

#ifndef THREADING
#define THREADING SQLITE_CONFIG_MULTITHREAD
#endif

static sqlite3_pcache_methods2 stock;
static bool own_cache_used;

static sqlite3_pcache_page *fetch(sqlite3_pcache *cache, unsigned key, int create)
{
    own_cache_used = true;
    return stock.xFetch(cache, key, create);
}

#ifdef OWN_INIT
static int need_nothing(void *context)
{
    (void)context;
    return SQLITE_OK;
}
#endif

static int print_row(void *context, int count, char **values, char **names)
{
    (void)context, (void)count, (void)names;
    puts(values[0]);
    return 0;
}

static void print_misuse(void *context, int code, const char *message)
{
    (void)context;
    if (code == SQLITE_MISUSE)
        puts(message);
}

int main(int argc, char **argv)
{
    sqlite3_config(SQLITE_CONFIG_LOG, print_misuse, NULL);
    if (argc > 3) {
        sqlite3_config(SQLITE_CONFIG_GETPCACHE2, &stock);
        sqlite3_pcache_methods2 own = stock;
        own.xFetch = fetch;
#ifdef OWN_INIT
        own.xInit = need_nothing;
#endif
        sqlite3_config(SQLITE_CONFIG_PCACHE2, &own);
    }
    for (int round = 0; round < 2; round++) {
        sqlite3 *db;
        if (sqlite3_config(THREADING) != SQLITE_OK)
            return 1;
        if (sqlite3_open(argv[1], &db) != SQLITE_OK ||
            sqlite3_exec(db, argv[2], print_row, NULL, NULL) != SQLITE_OK)
            puts(sqlite3_errmsg(db));
        sqlite3_close(db);
        sqlite3_shutdown();
    }
    if (own_cache_used)
        puts("own cache");
    return 0;
}
