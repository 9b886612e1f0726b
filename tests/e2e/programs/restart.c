/* A program that knows nothing of bufpool. It configures, uses and shuts down SQLite twice, and
 * each time prints the first column of its query, or the error. With a third argument it installs a
 * page cache of its own, and prints whether that was used. */
#include <sqlite3.h>
#include <stdbool.h>
#include <stdio.h>

static sqlite3_pcache_methods2 stock;
static bool own_cache_used;

static sqlite3_pcache_page *fetch(sqlite3_pcache *cache, unsigned key, int create)
{
    own_cache_used = true;
    return stock.xFetch(cache, key, create);
}

static int print_row(void *context, int count, char **values, char **names)
{
    (void)context, (void)count, (void)names;
    puts(values[0]);
    return 0;
}

int main(int argc, char **argv)
{
    if (argc > 3) {
        sqlite3_config(SQLITE_CONFIG_GETPCACHE2, &stock);
        sqlite3_pcache_methods2 own = stock;
        own.xFetch = fetch;
        sqlite3_config(SQLITE_CONFIG_PCACHE2, &own);
    }
    for (int round = 0; round < 2; round++) {
        sqlite3 *db;
        if (sqlite3_config(SQLITE_CONFIG_MULTITHREAD) != SQLITE_OK)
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
