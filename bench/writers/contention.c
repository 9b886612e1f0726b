/* Threads or processes commit one row at a time to one WAL, and wait with busy_timeout. */
#include "bench/writers/writers.h"

#include "cli/base/command.h"
#include "cli/workload/child.h"
#include "cli/workload/files.h"
#include "cli/workload/latency.h"
#include "cli/workload/trial.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MOST_WRITERS 33
#define ROWS 10000
#define USUAL_SECONDS 2
#define TIME_TO_CONNECT 0.1

typedef struct contention_case {
    const char *name;
    unsigned writers;
    unsigned pause; /* between commits: this many microseconds on average */
    double seconds; /* 0 means the usual */
    const char *checkpoint;
    bool are_threads, is_full_sync;
    bool has_guest; /* a stock process that commits every 20 ms, whose waits alone are shown */
} contention_case;

static const contention_case cases[] = {
    {"one-writer", .writers = 1},
    {"saturated-8", .writers = 8},
    {"saturated-8-threads", 8, .are_threads = true},
    {"saturated-32", .writers = 32},
    {"saturated-32-threads", 32, .are_threads = true},
    {"saturated-8-background", 8, .checkpoint = "background"},
    {"pausing-8", 8, .pause = 1000},
    {"pausing-32", 32, .pause = 5000},
    {"pausing-32-busy", 32, .pause = 1500},
    {"full-sync-32", 32, .is_full_sync = true, .seconds = 10},
    {"stock-guest", 8, .has_guest = true},
    {"stock-guest-full-sync", 8, .is_full_sync = true, .has_guest = true},
};

enum { DEFAULT, RUN, CONTENDERS };
static const char *const names[CONTENDERS] = {"default", "run"};

typedef struct writer {
    struct contest *contest;
    uint64_t commits, refusals;
    double longest, wal_bytes;
    latencies times;
} writer;

typedef struct contest {
    const contention_case *subject;
    const char *database;
    contender setup;
    double start, end;
    writer writers[MOST_WRITERS];
} contest;

enum { RATE, P99, LONGEST, REFUSALS, WAL_BYTES, FIGURES };

static void make_table(void *context)
{
    session work;
    session_open(&work, ((contest *)context)->database, 1, 1);
    session_configure(&work,
                      "PRAGMA journal_mode = WAL; CREATE TABLE t(id INTEGER PRIMARY KEY, n, body);"
                      "WITH i(id) AS (SELECT 0 UNION ALL SELECT id + 1 FROM i WHERE id < %d)"
                      " INSERT INTO t SELECT id, 0, randomblob(100) FROM i",
                      ROWS);
    session_close(&work);
}

static void commit_until_the_end(writer *self, sqlite3 *db, unsigned pause)
{
    sqlite3_stmt *update;
    if (sqlite3_prepare_v2(db, "UPDATE t SET n = n + 1 WHERE id = ?", -1, &update, NULL))
        die("cannot prepare: %s", sqlite3_errmsg(db));
    uint64_t seed = (uint64_t)(self - self->contest->writers) + 1;
    while (seconds_now() < self->contest->start)
        usleep(1000);
    for (double began; (began = seconds_now()) < self->contest->end;) {
        sqlite3_bind_int64(update, 1, (int64_t)(draw(&seed) % ROWS));
        sqlite3_step(update);
        int result = sqlite3_reset(update);
        double time = seconds_now() - began;
        if (result != SQLITE_OK && result != SQLITE_BUSY)
            die("cannot commit: %s", sqlite3_errmsg(db));
        self->commits += result == SQLITE_OK;
        self->refusals += result == SQLITE_BUSY;
        latencies_add(&self->times, time);
        self->longest = time > self->longest ? time : self->longest;
        if (pause)
            usleep((useconds_t)(draw(&seed) % (2 * (uint64_t)pause)));
    }
    sqlite3_finalize(update);
}

static bool is_guest(const writer *self)
{
    return self == self->contest->writers + self->contest->subject->writers;
}

static void *write_rows(void *context)
{
    writer *self = context;
    const contention_case *subject = self->contest->subject;
    session work;
    session_open(&work, self->contest->database, 1, 1);
    session_configure(&work, "PRAGMA busy_timeout = 5000; PRAGMA synchronous = %s",
                      subject->is_full_sync ? "FULL" : "NORMAL");
    commit_until_the_end(self, work.connections->db, is_guest(self) ? 20000 : subject->pause);
    struct stat wal;
    if (stat(sqlite3_filename_wal(sqlite3_db_filename(work.connections->db, "main")), &wal) == 0)
        self->wal_bytes = (double)wal.st_size;
    session_close(&work);
    return NULL;
}

static void run_process(void *context, unsigned number)
{
    contest *self = context;
    if (!is_guest(&self->writers[number]))
        contender_start(&self->setup);
    unsigned others = self->subject->are_threads ? self->subject->writers - 1 : 0;
    pthread_t threads[MOST_WRITERS];
    for (unsigned i = 0; i < others; i++)
        if (pthread_create(&threads[i], NULL, write_rows, &self->writers[i + 1]) != 0)
            die("cannot start a thread");
    write_rows(&self->writers[number]);
    for (unsigned i = 0; i < others; i++)
        pthread_join(threads[i], NULL);
}

static void count_commits(void *context)
{
    const contest *self = context;
    session work;
    session_open(&work, self->database, 1, 1);
    int64_t missing = -query(work.connections, "SELECT sum(n) FROM t");
    for (unsigned i = 0; i < MOST_WRITERS; i++)
        missing += (int64_t)self->writers[i].commits;
    if (missing)
        die("%s: the database lacks %lld commits", self->subject->name, (long long)missing);
    session_close(&work);
}

static void run_once(contest *self, double seconds, double figures[FIGURES][MOST_ROUNDS],
                     unsigned round)
{
    const contention_case *subject = self->subject;
    child_run(make_table, self);
    for (unsigned i = 0; i < MOST_WRITERS; i++)
        self->writers[i] = (writer){.contest = self};
    self->start = seconds_now() + TIME_TO_CONNECT;
    self->end = self->start + seconds;
    child_run_together(subject->are_threads ? 1 : subject->writers + subject->has_guest,
                       run_process, self);
    child_run(count_commits, self);
    files_remove(self->database);

    latencies times = {0};
    for (const writer *each = self->writers; each < self->writers + MOST_WRITERS; each++) {
        figures[RATE][round] += (double)each->commits / seconds;
        if (each->wal_bytes > figures[WAL_BYTES][round])
            figures[WAL_BYTES][round] = each->wal_bytes;
        if (subject->has_guest && !is_guest(each))
            continue;
        latencies_merge(&times, &each->times);
        figures[REFUSALS][round] += (double)each->refusals;
        if (each->longest > figures[LONGEST][round])
            figures[LONGEST][round] = each->longest;
    }
    figures[P99][round] = latencies_quantile(&times, 0.99);
}

static void add_row(table *grid, double figures[FIGURES][MOST_ROUNDS], unsigned rounds)
{
    char text[SIZE_TEXT_LENGTH];
    double refusals = 0;
    for (unsigned round = 0; round < rounds; round++)
        refusals += figures[REFUSALS][round];
    table_count(grid, (uint64_t)median(figures[RATE], rounds));
    table_cell(grid, "%.2f ms", median(figures[P99], rounds) * 1e3);
    table_cell(grid, "%.1f ms", median(figures[LONGEST], rounds) * 1e3);
    table_count(grid, (uint64_t)refusals);
    table_cell(grid, "%s", size_text((uint64_t)median(figures[WAL_BYTES], rounds), text));
}

table *contention_run(const writers_options *options)
{
    static table *grid;
    grid = table_create("llrrrrr");
    table_cells(grid, "case|contender|commits/s|p99|longest|SQLITE_BUSY|WAL");
    contest *shared = child_shared_memory(sizeof *shared);
    shared->database = options->database;
    for (const contention_case *each = cases; each < cases + sizeof cases / sizeof *cases; each++) {
        if (!is_chosen(each->name, options->cases))
            continue;
        double figures[CONTENDERS][FIGURES][MOST_ROUNDS] = {0};
        double seconds = (each->seconds ? each->seconds : USUAL_SECONDS) * options->work;
        for (unsigned turn = 0; turn < options->rounds * CONTENDERS; turn++) {
            int who = (int)(turn % CONTENDERS);
            shared->subject = each;
            shared->setup = (contender){
                .vfs = who == RUN, .pcache = who == RUN, .checkpoint = each->checkpoint};
            if (is_chosen(names[who], options->contenders))
                run_once(shared, seconds, figures[who], turn / CONTENDERS);
        }
        for (int who = 0; who < CONTENDERS; who++) {
            if (!is_chosen(names[who], options->contenders))
                continue;
            table_cell(grid, "%s", each->name);
            table_cell(grid, "%s", names[who]);
            add_row(grid, figures[who], options->rounds);
        }
    }
    return grid;
}
