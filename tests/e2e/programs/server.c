/* Does what servers do before they start SQLite. Its arguments are a database and then steps. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <fcntl.h>
#include <grp.h>
#include <pthread.h>
#include <spawn.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define NOBODY 65534
#define WORKERS 3
#define LOOKUPS 1500
#define MOST_DESCRIPTORS 64

static const char *database;

static void require(int holds, const char *what)
{
    if (!holds) {
        perror(what);
        exit(1);
    }
}

/* As PHP-FPM does, which also writes its title over the strings. */
static void clear(void)
{
    for (char **entry = environ; *entry; entry++)
        memset(*entry, 'x', strlen(*entry));
    clearenv();
}

static void change_user(void)
{
    require(setgroups(0, NULL) == 0 && setgid(NOBODY) == 0 && setuid(NOBODY) == 0, "setuid");
}

/* The workers take the remaining steps. */
static void fork_workers(void)
{
    for (int i = 0; i < WORKERS; i++)
        if (fork() == 0)
            return;
    for (int status; wait(&status) > 0;)
        require(status == 0, "worker");
    exit(0);
}

static void become_daemon(void)
{
    require(daemon(0, 1) == 0, "daemon");
}

static void await_input(void)
{
    printf("%d\n", (int)getpid());
    fflush(stdout);
    (void)getchar();
}

static void *look_up_rows(void *unused)
{
    sqlite3 *db;
    sqlite3_stmt *query;
    require(sqlite3_open_v2(database, &db, SQLITE_OPEN_READONLY, NULL) == SQLITE_OK, "open");
    sqlite3_prepare_v2(db, "SELECT body, ? FROM t WHERE id = ?", -1, &query, NULL);
    sqlite3_bind_double(query, 1, 0.1 + 0.2);
    for (int id = 0; id < LOOKUPS; id++) {
        sqlite3_bind_int(query, 2, id);
        require(sqlite3_step(query) == SQLITE_ROW, "step");
        sqlite3_reset(query);
    }
    sqlite3_finalize(query);
    sqlite3_close(db);
    return unused;
}

static void work(void)
{
    pthread_t other;
    require(pthread_create(&other, NULL, look_up_rows, NULL) == 0, "thread");
    look_up_rows(NULL);
    pthread_join(other, NULL);
}

static void start_sqlite(void)
{
    sqlite3_initialize();
}

static void print_settings(void)
{
    sqlite3 *db;
    sqlite3_stmt *query;
    sqlite3_open(":memory:", &db);
    sqlite3_prepare_v2(db, "SELECT bufpool_config('size') || ' ' || bufpool_config('checkpoint')",
                       -1, &query, NULL);
    puts(sqlite3_step(query) == SQLITE_ROW ? (const char *)sqlite3_column_text(query, 0) : "stock");
    fflush(stdout);
    sqlite3_finalize(query);
    sqlite3_close(db);
}

/* Puts the file "victim" under the number of every descriptor but the standard ones. */
static void replace_descriptors(void)
{
    int victim = open("victim", O_RDWR);
    require(victim >= 0, "victim");
    for (int number = victim + 1; number < MOST_DESCRIPTORS; number++)
        dup2(victim, number);
}

/* Prints whatever this process can read from a descriptor that it did not open. */
static void read_descriptors(void)
{
    for (int number = STDERR_FILENO + 1; number < MOST_DESCRIPTORS; number++) {
        char path[32], text[32] = "";
        snprintf(path, sizeof path, "/proc/self/fd/%d", number);
        if (pread(number, text, sizeof text - 1, 0) > 0 || open(path, O_RDONLY) >= 0)
            printf("%d: %s\n", number, text);
    }
}

static void start_bare_programs(void)
{
    char *const arguments[] = {"true", NULL}, *const nothing[] = {NULL};
    for (int i = 0; i < 2; i++) {
        pid_t child;
        require(posix_spawnp(&child, "true", NULL, NULL, arguments, nothing) == 0, "spawn");
        wait(NULL);
    }
}

static const struct {
    const char *name;
    void (*take)(void);
} steps[] = {
    {"clear", clear},          {"user", change_user},          {"fork", fork_workers},
    {"daemon", become_daemon}, {"pause", await_input},         {"work", work},
    {"start", start_sqlite},   {"settings", print_settings},   {"replace", replace_descriptors},
    {"pry", read_descriptors}, {"spawn", start_bare_programs},
};

int main(int argc, char **argv)
{
    database = argv[1];
    for (int i = 2; i < argc; i++) {
        if (strchr(argv[i], '='))
            putenv(argv[i]);
        for (size_t j = 0; j < sizeof steps / sizeof *steps; j++)
            if (strcmp(argv[i], steps[j].name) == 0)
                steps[j].take();
    }
    return 0;
}
