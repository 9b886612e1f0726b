/* A program with its own copy of bufpool. Its arguments are a database and the steps to take. */
#include <sqlite3_bufpool.h>
#include <stdio.h>
#include <string.h>

static int print_row(void *context, int count, char **values, char **names)
{
    (void)context, (void)count, (void)names;
    puts(values[0]);
    return 0;
}

static void query(const char *path, const char *sql)
{
    sqlite3 *db;
    if (sqlite3_open(path, &db) != SQLITE_OK || sqlite3_enable_load_extension(db, 1) != SQLITE_OK ||
        sqlite3_exec(db, sql, print_row, NULL, NULL) != SQLITE_OK)
        puts(sqlite3_errmsg(db));
    sqlite3_close(db);
}

static void check(int result)
{
    if (result != SQLITE_OK)
        puts(sqlite3_bufpool_errmsg());
}

int main(int argc, char **argv)
{
    for (int i = 2; i < argc; i++) {
        if (strcmp(argv[i], "start") == 0)
            sqlite3_initialize();
        else if (strcmp(argv[i], "shutdown") == 0)
            sqlite3_shutdown();
        else if (strcmp(argv[i], "install") == 0)
            check(sqlite3_bufpool_install());
        else if (strcmp(argv[i], "has_pcache") == 0)
            printf("%d\n", sqlite3_bufpool_has_pcache());
        else if (strncmp(argv[i], "size=", 5) == 0)
            check(sqlite3_bufpool_config("size", argv[i] + 5));
        else
            query(argv[1], argv[i]);
    }
    return 0;
}
