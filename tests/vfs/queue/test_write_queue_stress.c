/* Queued writers at full speed, beside stock ones, while some are killed or stopped (rule Q1). */
#define SQLITE_CORE /* which calls SQLite directly, also before bufpool is installed */
#include "tests/support/pooled.h"
#include "tests/support/threads.h"
#include "vfs/coherence/wal_index.h"

#include <dirent.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define WRITERS 8
#define COMMITS 300
#define COUNT_A_COMMIT "UPDATE t SET n = n + 1"

static sqlite3 *connect_writer(void)
{
    sqlite3 *db = pooled_open("db");
    sqlite3_busy_timeout(db, 60000);
    pooled_run(db, "PRAGMA synchronous = OFF");
    return db;
}

static sqlite3 *create(void)
{
    sqlite3 *db = connect_writer();
    pooled_run(db, "PRAGMA journal_mode = WAL; CREATE TABLE t(n); INSERT INTO t VALUES (0)");
    return db;
}

static void *commit_often(void *db)
{
    for (int i = 0; i < COMMITS; i++)
        pooled_run(db, COUNT_A_COMMIT);
    return NULL;
}

START_TEST(no_value_of_the_line_loses_a_commit_or_stops_a_writer)
{
    pooled_start("4M");
    sqlite3 *first = create(), *connections[WRITERS];
    uint32_t *region;
    sqlite3_file *file = pooled_file(first);
    file->pMethods->xShmMap(file, 0, 32768, false, (volatile void **)&region);
    pthread_t threads[WRITERS];
    for (int i = 0; i < WRITERS; i++)
        connections[i] = connect_writer();
    for (int i = 0; i < WRITERS; i++)
        pthread_create(&threads[i], NULL, commit_often, connections[i]);
    uint64_t seed = 1;
    for (int i = 0; i < COMMITS; i++) {
        __atomic_store_n(&region[WAL_INDEX_LOCK_BYTES + i % 2], (uint32_t)random_next(&seed),
                         __ATOMIC_SEQ_CST);
        pooled_run(first, COUNT_A_COMMIT);
    }
    for (int i = 0; i < WRITERS; i++) {
        pthread_join(threads[i], NULL);
        pooled_close(connections[i]);
    }
    ck_assert_int_eq(pooled_number(first, "SELECT n FROM t"), (WRITERS + 1) * COMMITS);
    pooled_close(first);
}
END_TEST

static atomic_int *commits; /* of each writer, shared between the processes */

/* Writer 0 is stock SQLite. */
static pid_t start_writer(int number)
{
    pid_t child = fork();
    if (child)
        return child;
    if (number)
        pooled_start("4M");
    for (sqlite3 *db = connect_writer();; commits[number]++)
        pooled_run(db, COUNT_A_COMMIT);
}

static void await_commits_of(int number)
{
    int before = commits[number];
    await(commits[number] > before + 1);
}

static int count_files(void)
{
    DIR *folder = opendir(scratch_path("."));
    int files = 0;
    for (const struct dirent *entry; (entry = readdir(folder));)
        files += entry->d_name[0] != '.';
    closedir(folder);
    return files;
}

START_TEST(all_go_on_when_others_are_killed_or_stopped)
{
    commits = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pooled_close(create());
    sqlite3_shutdown();
    pid_t writers[WRITERS];
    for (int i = 0; i < WRITERS; i++)
        writers[i] = start_writer(i);
    uint64_t seed = 2;
    int kills = WRITERS;
    for (int round = 0; round < (getenv("BUFPOOL_TEST_LONG") ? 300 : 6); round++) {
        int victim = 1 + (int)random_below(&seed, WRITERS - 1);
        kill(writers[victim], round % 2 ? SIGSTOP : SIGKILL);
        if (round % 2) {
            clock_sleep(random_below(&seed, 10) * MILLISECOND);
            kill(writers[victim], SIGCONT);
        } else {
            status_of(writers[victim]);
            writers[victim] = start_writer(victim);
            kills++;
        }
        await_commits_of(victim);
        await_commits_of((int)random_below(&seed, WRITERS));
    }
    await_commits_of(0);
    int64_t counted = 0;
    for (int i = 0; i < WRITERS; i++) {
        kill(writers[i], SIGKILL);
        status_of(writers[i]);
        counted += commits[i];
    }
    /* A writer may have been killed between its commit and its count. */
    sqlite3 *db = connect_writer();
    int64_t stored = pooled_number(db, "SELECT n FROM t");
    ck_assert(stored >= counted && stored <= counted + kills);
    pooled_close(db);
    ck_assert_int_eq(count_files(), 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, no_value_of_the_line_loses_a_commit_or_stops_a_writer);
    tcase_add_test(tests, all_go_on_when_others_are_killed_or_stopped);
}
