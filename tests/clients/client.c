/* A program that links bufpool. It prints the versions of bufpool and SQLite, then the sum of a
 * table that it has written, and what the pool says. */
#include <sqlite3_bufpool.h>
#include <stdio.h>

static int print_row(void *context, int count, char **values, char **names)
{
    (void)context, (void)names;
    for (int i = 0; i < count; i++)
        printf("%s%c", values[i], i + 1 < count ? '|' : '\n');
    return 0;
}

int main(void)
{
    static const char script[] =
        "SELECT bufpool_version(), sqlite_version();"
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF;"
        "CREATE TABLE t AS"
        " WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000)"
        " SELECT i, zeroblob(800) FROM n;"
        "PRAGMA shrink_memory; SELECT sum(i) FROM t;"
        "PRAGMA shrink_memory; SELECT sum(i) FROM t;"
        "SELECT size_bytes, pcache, pooled, hits > 200 FROM bufpool_stats, bufpool_files";
    if (sqlite3_bufpool_config("size", "8M") != SQLITE_OK ||
        sqlite3_bufpool_install() != SQLITE_OK) {
        fprintf(stderr, "%s\n", sqlite3_bufpool_errmsg());
        return 1;
    }
    sqlite3 *db;
    int result = sqlite3_open("client.db", &db);
    if (result == SQLITE_OK)
        result = sqlite3_exec(db, script, print_row, NULL, NULL);
    if (result != SQLITE_OK)
        fprintf(stderr, "%s\n", sqlite3_errmsg(db));
    sqlite3_close(db);
    return result != SQLITE_OK;
}
