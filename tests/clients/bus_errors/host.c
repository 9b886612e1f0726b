/* A host for tests/e2e/bus_error_support.py. */
#include <fcntl.h>
#include <sqlite3.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

static int fault(void)
{
    int empty = open("own", O_RDWR | O_CREAT | O_TRUNC, 0600);
    return empty < 0 ? -1 : *(volatile char *)mmap(NULL, 1, PROT_READ, MAP_SHARED, empty, 0);
}

static int print_value(void *context, int count, char **values, char **names)
{
    (void)context, (void)count, (void)names;
    return fputs(values[0], stdout) < 0;
}

int main(int count, char **arguments)
{
    sqlite3 *loader, *db;
    if (sqlite3_open(":memory:", &loader) || sqlite3_enable_load_extension(loader, 1) ||
        (count > 2 && sqlite3_load_extension(loader, arguments[2], NULL, NULL)) ||
        sqlite3_open(arguments[1], &db))
        return 2;
    for (char line[256]; fgets(line, sizeof line, stdin); fflush(stdout)) {
        if (strcmp(line, "fault\n") == 0)
            return fault();
        puts(sqlite3_exec(db, line, print_value, NULL, NULL) ? sqlite3_errmsg(db) : "");
    }
    return 0;
}
