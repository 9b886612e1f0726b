/* Usage: fork_handlers close|reopen|quiesce [EXTENSION]
 * Registers fork handlers before SQLite starts, so that they run while bufpool's hold its locks. */
#include <pthread.h>
#include <sqlite3.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static sqlite3 *db;
static pthread_mutex_t in_use = PTHREAD_MUTEX_INITIALIZER;
static atomic_bool is_forking;

static void run(const char *sql)
{
    if (sqlite3_exec(db, sql, NULL, NULL, NULL) != SQLITE_OK)
        _exit(2);
}

static void connect_to_database(void)
{
    alarm(10);
    sqlite3_open("db", &db);
    sqlite3_busy_timeout(db, 10000); /* parent and child connect at the same moment */
    run("CREATE TABLE IF NOT EXISTS t(v); SELECT * FROM t");
}

static void disconnect(void)
{
    sqlite3_close(db);
}

static void wait_for_worker(void)
{
    is_forking = 1;
    pthread_mutex_lock(&in_use);
}

static void let_worker_go(void)
{
    pthread_mutex_unlock(&in_use);
}

static void *work(void *ready)
{
    pthread_mutex_lock(&in_use);
    pthread_barrier_wait(ready);
    while (!is_forking)
        usleep(1000);
    run("INSERT INTO t VALUES (1)");
    pthread_mutex_unlock(&in_use);
    return NULL;
}

int main(int count, char **words)
{
    int quiesces = strcmp(words[1], "quiesce") == 0;
    if (quiesces)
        pthread_atfork(wait_for_worker, let_worker_go, let_worker_go);
    else if (strcmp(words[1], "close") == 0)
        pthread_atfork(disconnect, connect_to_database, connect_to_database);
    else
        pthread_atfork(NULL, NULL, connect_to_database);
    sqlite3_open(":memory:", &db);
    sqlite3_enable_load_extension(db, 1);
    if (count > 2 && sqlite3_load_extension(db, words[2], NULL, NULL) != SQLITE_OK)
        return 3;
    disconnect();
    connect_to_database();

    pthread_t worker;
    pthread_barrier_t ready;
    pthread_barrier_init(&ready, NULL, 2);
    if (quiesces && pthread_create(&worker, NULL, work, &ready) == 0)
        pthread_barrier_wait(&ready);
    if (fork() == 0) {
        connect_to_database();
        run("INSERT INTO t VALUES (2)");
        _exit(0);
    }
    int status;
    wait(&status);
    run("DELETE FROM t WHERE v = 2");
    printf("%s %d\n", sqlite3_vfs_find(NULL)->zName, sqlite3_changes(db));
    return status != 0;
}
