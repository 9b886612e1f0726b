/* Usage: reload DATABASE SQL
 * Threads load SQLite, run the SQL and unload it, over and over. Prints how many rounds failed. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <dlfcn.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

#define CALL(function) ((__typeof__(function) *)dlsym(library, #function))

enum { THREADS = 3, ROUNDS = 150 };

static char **arguments;
static atomic_int failed;

static void *work(void *unused)
{
    for (unsigned round = 0; round < ROUNDS; round++) {
        void *library = dlopen("libsqlite3.so.0", RTLD_NOW | RTLD_DEEPBIND);
        sqlite3 *db;
        failed += CALL(sqlite3_open)(arguments[1], &db) != SQLITE_OK ||
                  CALL(sqlite3_exec)(db, arguments[2], NULL, NULL, NULL) != SQLITE_OK;
        CALL(sqlite3_close)(db);
        dlclose(library);
        usleep(round * 2654435761U % 8000); /* so that at times no thread has it */
    }
    return unused;
}

int main(int argc, char **argv)
{
    pthread_t threads[THREADS];
    arguments = argv;
    if (argc != 3)
        return 2;
    for (int i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, work, NULL);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    printf("%d failed\n", failed);
    return 0;
}
