/* Threads make the process's first connections at the same moment. Each prints its VFS. */
#include <pthread.h>
#include <sqlite3.h>
#include <stdio.h>

#define THREADS 8

static pthread_barrier_t start;

static void *connect_to(void *path)
{
    sqlite3 *db;
    sqlite3_vfs *vfs = NULL;
    pthread_barrier_wait(&start);
    if (sqlite3_open(path, &db) == SQLITE_OK &&
        sqlite3_exec(db, "SELECT * FROM t, bufpool_stats LIMIT 1", NULL, NULL, NULL) == SQLITE_OK)
        sqlite3_file_control(db, "main", SQLITE_FCNTL_VFS_POINTER, &vfs);
    puts(vfs ? vfs->zName : sqlite3_errmsg(db));
    sqlite3_close(db);
    return NULL;
}

int main(int argc, char **argv)
{
    pthread_t threads[THREADS];
    pthread_barrier_init(&start, NULL, THREADS);
    for (int i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, connect_to, argv[argc - 1]);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    return 0;
}
