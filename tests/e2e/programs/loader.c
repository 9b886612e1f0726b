/* A program that knows nothing of bufpool, and loads SQLite at run time.
 * Usage: loader DATABASE SQL STEP...
 *   local=, global=, deep=, lazy=, lazy-deep= or apart=LIBRARY   loads it, or a module that needs
 * it config   prints the result of a sqlite3_config call query    prints the first column of the
 * SQL's rows, or the error leak     the same, and leaves the connection open stop     calls
 * sqlite3_shutdown close    closes the latest library, and prints whether SQLite went with it
 *   occupy   takes the address that SQLite had */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <dlfcn.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define CALL(function) ((__typeof__(function) *)dlsym(libraries[count - 1], #function))

static void *libraries[8];
static int count;
static Dl_info place;

static int print_row(void *context, int columns, char **values, char **names)
{
    (void)context, (void)columns, (void)names;
    puts(values[0]);
    return 0;
}

static void load(const char *way, const char *name)
{
    int flags = strncmp(way, "lazy", 4) == 0 ? RTLD_LAZY : RTLD_NOW;
    if (strncmp(way, "global", 6) == 0)
        flags |= RTLD_GLOBAL;
    if (strstr(way, "deep="))
        flags |= RTLD_DEEPBIND;
    libraries[count++] =
        strncmp(way, "apart", 5) == 0 ? dlmopen(LM_ID_NEWLM, name, flags) : dlopen(name, flags);
    if (!libraries[count - 1] || !dladdr((void *)CALL(sqlite3_open), &place)) {
        fprintf(stderr, "%s\n", dlerror());
        exit(1);
    }
}

static sqlite3 *query(const char *path, const char *sql)
{
    sqlite3 *db;
    if (CALL(sqlite3_open)(path, &db) != SQLITE_OK ||
        CALL(sqlite3_exec)(db, sql, print_row, NULL, NULL) != SQLITE_OK)
        puts(CALL(sqlite3_errmsg)(db));
    return db;
}

int main(int argc, char **argv)
{
    Dl_info unused;
    for (int i = 3; i < argc; i++) {
        const char *step = argv[i];
        if (strchr(step, '='))
            load(step, strchr(step, '=') + 1);
        else if (strcmp(step, "occupy") == 0)
            puts(mmap(place.dli_fbase, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) ==
                         place.dli_fbase
                     ? "occupied"
                     : "taken");
        else if (count == 0)
            return 3;
        else if (strcmp(step, "config") == 0)
            printf("config %d\n", CALL(sqlite3_config)(SQLITE_CONFIG_MULTITHREAD));
        else if (strcmp(step, "query") == 0)
            CALL(sqlite3_close)(query(argv[1], argv[2]));
        else if (strcmp(step, "leak") == 0)
            query(argv[1], argv[2]);
        else if (strcmp(step, "stop") == 0)
            CALL(sqlite3_shutdown)();
        else if (strcmp(step, "close") != 0 || dlclose(libraries[--count]) != 0 || dlerror())
            return 2;
        else
            puts(dladdr(place.dli_fbase, &unused) ? "stays" : "gone");
    }
    return 0;
}
