/* One connection loads rows into a table with three indexes, from a fresh process. */
#include "bench/writers/writers.h"

#include "cli/base/command.h"
#include "cli/workload/child.h"
#include "cli/workload/database.h"
#include "cli/workload/files.h"
#include "cli/workload/trial.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define ROWS 250000
#define SEGMENT_SIZE (16 << 20)

typedef struct load_case {
    const char *name, *journal_mode;
    uint64_t pool_bytes; /* 0 gives no size */
    bool only_appends;
} load_case;

static const load_case cases[] = {
    {"load-journal", "DELETE", 0, false},          {"load-wal", "WAL", 0, false},
    {"load-journal-8m", "DELETE", 8 << 20, false}, {"load-wal-8m", "WAL", 8 << 20, false},
    {"append-journal", "DELETE", 0, true},         {"append-wal", "WAL", 0, true},
};

enum { DEFAULT, CACHE, LOAD, RUN, SEGMENTED, CONTENDERS };
static const char *const names[CONTENDERS] = {"default", "cache", "load", "run", "segmented"};

typedef struct load {
    const load_case *subject;
    const char *database;
    contender setup;
    int64_t rows;
    /* Results. */
    double seconds, bytes_written, anonymous_bytes;
    uint64_t digest;
} load;

/* All that the process has handed to write calls. */
static double bytes_written(void)
{
    FILE *counts = must_have(fopen("/proc/self/io", "r"));
    char line[100];
    double bytes = 0;
    while (fgets(line, sizeof line, counts))
        if (strncmp(line, "wchar:", 6) == 0)
            bytes = strtod(line + 6, NULL);
    fclose(counts);
    return bytes;
}

static void make_table(void *context)
{
    const load *plan = context;
    session work;
    session_open(&work, plan->database, 1, 1);
    session_configure(&work,
                      "PRAGMA journal_mode = %s;"
                      "CREATE TABLE t(id INTEGER PRIMARY KEY, account, name, day, body)",
                      plan->subject->journal_mode);
    if (!plan->subject->only_appends)
        session_configure(&work, "CREATE INDEX by_account ON t(account);"
                                 "CREATE INDEX by_name ON t(name); CREATE INDEX by_day ON t(day)");
    session_close(&work);
}

static void load_rows(void *context, unsigned number)
{
    (void)number;
    load *plan = context;
    double began = seconds_now();
    contender_start(&plan->setup);
    session work;
    session_open(&work, plan->database, 1, 1);
    if (plan->setup.cache_bytes)
        session_configure(&work, "PRAGMA cache_size = -%llu",
                          (unsigned long long)plan->setup.cache_bytes >> 10);
    session_configure(&work, "BEGIN");
    for (int64_t row = 0; row < plan->rows; row++)
        query(work.connections,
              "INSERT INTO t VALUES (?, random(), hex(randomblob(12)), random() % 100000, "
              "randomblob(80))",
              row);
    session_configure(&work, "COMMIT");
    session_close(&work);
    plan->seconds = seconds_now() - began;
    plan->bytes_written = bytes_written();
}

static void read_back(void *context)
{
    load *plan = context;
    contender_start(&plan->setup);
    session work;
    session_open(&work, plan->database, 1, 1);
    query(work.connections, "SELECT * FROM t");
    query(work.connections, "SELECT account FROM t ORDER BY account");
    query(work.connections, "PRAGMA quick_check");
    plan->digest = work.digest;
    session_close(&work);
}

static void run_once(load *plan, int who)
{
    uint64_t memory = plan->subject->pool_bytes;
    plan->setup = (contender){.vfs = who >= LOAD, .pcache = who >= RUN, .pool_bytes = memory};
    if (who == CACHE)
        plan->setup.cache_bytes = memory ? memory : 64 << 20;
    child_run(make_table, plan);
    const char *plain = plan->database;
    char *folder = text_format("%s.segmented", plain);
    if (who == SEGMENTED) {
        database_convert(plain, folder, SEGMENT_SIZE);
        plan->database = folder;
    }
    plan->anonymous_bytes = (double)child_run_watched(1, load_rows, plan);
    child_run(read_back, plan);
    files_remove(plain);
    files_remove(folder);
    free(folder);
}

static void add_row(table *grid, const load *runs, const load *stock, unsigned rounds, int who)
{
    double seconds[MOST_ROUNDS], speeds[MOST_ROUNDS], memory[MOST_ROUNDS];
    for (unsigned round = 0; round < rounds; round++) {
        seconds[round] = runs[round].seconds;
        speeds[round] = stock[round].seconds / runs[round].seconds;
        memory[round] = runs[round].anonymous_bytes;
    }
    char text[SIZE_TEXT_LENGTH];
    table_cell(grid, "%s", runs->subject->name);
    table_cell(grid, "%s", names[who]);
    table_cell(grid, "%.2f s", median(seconds, rounds));
    double speed = median(speeds, rounds);
    table_cell(grid, "%.2f (%.2f–%.2f)", speed, speeds[0], speeds[rounds - 1]);
    table_cell(grid, "%s", size_text((uint64_t)runs->bytes_written, text));
    table_cell(grid, "%s", size_text((uint64_t)median(memory, rounds), text));
}

table *loads_run(const writers_options *options)
{
    static table *grid;
    grid = table_create("llrlrr");
    table_cells(grid, "case|contender|time|vs default|written|anonymous");
    load(*runs)[MOST_ROUNDS] = child_shared_memory(CONTENDERS * sizeof *runs);
    for (const load_case *each = cases; each < cases + sizeof cases / sizeof *cases; each++) {
        if (!is_chosen(each->name, options->cases))
            continue;
        for (unsigned turn = 0; turn < options->rounds * CONTENDERS; turn++) {
            int who = (int)(turn % CONTENDERS);
            load *run = &runs[who][turn / CONTENDERS];
            if (who != DEFAULT && !is_chosen(names[who], options->contenders))
                continue;
            *run = (load){each, options->database, .rows = (int64_t)(ROWS * options->work)};
            run_once(run, who);
            if (run->digest != runs[DEFAULT][0].digest)
                die("%s, %s: the rows differ", each->name, names[who]);
        }
        for (int who = 0; who < CONTENDERS; who++)
            if (who == DEFAULT || is_chosen(names[who], options->contenders))
                add_row(grid, runs[who], runs[DEFAULT], options->rounds, who);
    }
    return grid;
}
