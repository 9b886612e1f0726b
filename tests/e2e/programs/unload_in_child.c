/* Usage: unload_in_child DATABASE
 * One thread keeps opening and closing a handle of SQLite, while another forks children that close
 * theirs. Prints whether all the children ended. */
#include <dlfcn.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#define CALL(function) ((__typeof__(function) *)dlsym(library, #function))

enum { CHILDREN = 200, PATIENCE_SECONDS = 20 };

static atomic_bool done;

static void *load(void)
{
    return dlopen("libsqlite3.so.0", RTLD_NOW);
}

static void *keep_closing(void *unused)
{
    while (!done)
        dlclose(load());
    return unused;
}

int main(int argc, char **argv)
{
    void *library = load();
    sqlite3 *db;
    if (argc != 2 || CALL(sqlite3_open)(argv[1], &db) != SQLITE_OK)
        return 2;
    pthread_t thread;
    pthread_create(&thread, NULL, keep_closing, NULL);
    int status = 0;
    for (int i = 0; i < CHILDREN && status == 0; i++) {
        if (fork() == 0) {
            alarm(PATIENCE_SECONDS);
            _exit(dlclose(library));
        }
        wait(&status);
    }
    done = true;
    pthread_join(thread, NULL);
    puts(status == 0 ? "all ended" : "one did not end");
    return CALL(sqlite3_close)(db);
}
