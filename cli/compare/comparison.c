#include "cli/compare/comparison.h"

#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "cli/workload/child.h"
#include "cli/workload/direct_reads.h"
#include "cli/workload/files.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Unless told how many, repeat for steadier times while that is quick. */
#define USUAL_ROUNDS 3
#define QUICK_SECONDS 5.0

void comparison_prepare(comparison *self)
{
    self->now = time(NULL);
    self->folder = child_with_scratch_folder(NULL);

    self->plain = self->pooled = text_format("%s/start.db", self->folder);
    if (self->database)
        database_snapshot(self->database, self->plain);
    else
        dataset_generate(self->work.data, self->generate_bytes, self->plain);
    self->facts =
        database_inspect(self->plain, self->database ? self->database : self->plain, &self->work);

    if (self->facts.segment_size) {
        self->plain = text_format("%s/plain.db", self->folder);
        database_convert(self->pooled, self->plain, 0);
    }
    if (self->pcache_only) {
        self->pooled = self->plain;
    } else if (self->segment_size) {
        self->pooled = text_format("%s/segmented.db", self->folder);
        database_convert(self->plain, self->pooled, self->segment_size);
    } else {
        self->segment_size = self->facts.segment_size;
    }
}

/* `policy` is NULL for the default pager. Both sides get the same cache_size: under bufpool's page
 * cache it takes no memory, but still decides when a transaction spills. */
static trial plan_trial(const comparison *self, const char *policy)
{
    return (trial){
        .label = policy ? policy : "default",
        .work = &self->work,
        .database = policy ? self->pooled : self->plain,
        .setup = {.vfs = policy && !self->pcache_only,
                  .pcache = policy != NULL,
                  .pool_bytes = self->memory_bytes,
                  .policy = policy,
                  .cache_bytes = self->memory_bytes},
        .threads = 1,
        .connections = self->connections,
        .sized_for = self->memory_bytes,
        .keeps_heap = self->work.reconnects,
        .operations = self->work.operations,
        .now = self->now,
    };
}

/* Every run's database has the same path, since a workload can ask for it. */
static measurement run_from_start(const comparison *self, trial plan)
{
    const char *start = plan.database;
    char *path = text_format("%s/work.db", self->folder);
    files_remove(path);
    if (self->facts.written)
        files_copy(start, path);
    else if (symlink(strrchr(start, '/') + 1, path) != 0)
        die("cannot make %s: %s", path, strerror(errno));
    files_settle(path, false);
    plan.database = path;
    measurement result = trial_run(&plan);
    free(path);
    return result;
}

/* In a run of its own, as counting takes time. Which pages SQLite reads past its page cache does
 * not depend on what the cache holds, so one count serves every side. */
static uint64_t count_direct_reads(const comparison *self)
{
    if (!direct_reads_possible())
        return 0;
    trial plan = plan_trial(self, NULL);
    plan.label = "counting page requests";
    plan.counts_direct_reads = true;
    return run_from_start(self, plan).direct_reads;
}

static void summarise(comparison *self, double (*seconds)[COMPARISON_MAX_ROUNDS])
{
    const measurement *stock = &self->outcomes[0].figures;
    uint64_t direct_reads = count_direct_reads(self);
    self->requests = stock->cache_hits + stock->cache_misses + direct_reads;
    /* Backwards, as taking the default pager's median reorders its times. */
    for (size_t i = self->policy_count + 1; i-- > 0;) {
        outcome *row = &self->outcomes[i];
        double ratios[COMPARISON_MAX_ROUNDS];
        for (unsigned round = 0; round < self->rounds; round++)
            ratios[round] = seconds[i][round] > 0 ? seconds[0][round] / seconds[i][round] : 1;
        row->speed = median(ratios, self->rounds);
        row->figures.seconds = median(seconds[i], self->rounds);
        /* The VFS sees direct reads, and has counted those that reached the file. */
        if (i == 0 || self->pcache_only)
            row->figures.pages_read += direct_reads;
        row->hit_rate =
            self->requests ? 1 - (double)row->figures.pages_read / (double)self->requests : 0;
    }
}

void comparison_run(comparison *self)
{
    size_t count = self->policy_count + 1;
    self->outcomes = must_have(calloc(count, sizeof *self->outcomes));
    double(*seconds)[COMPARISON_MAX_ROUNDS] = must_have(calloc(count, sizeof *seconds));
    row_log *rows = row_log_create(self->work.operations);
    double deadline = clock_seconds() + QUICK_SECONDS;

    unsigned round = 0;
    do {
        for (size_t i = 0; i < count; i++) {
            trial plan = plan_trial(self, i ? self->policies[i - 1] : NULL);
            plan.rows = rows;
            measurement result = run_from_start(self, plan);
            seconds[i][round] = result.seconds;
            if (round == 0)
                self->outcomes[i] = (outcome){.name = plan.label, .figures = result};
            else if (!self->outcomes[i].figures.differs_at)
                self->outcomes[i].figures.differs_at = result.differs_at;
        }
        round++;
    } while (self->rounds ? round < self->rounds
                          : round < USUAL_ROUNDS && clock_seconds() < deadline);
    self->rounds = round;
    summarise(self, seconds);
    free(seconds);
}

char *comparison_trace(const comparison *self)
{
    char *path = text_format("%s/requests.trace", self->folder);
    trial plan = plan_trial(self, self->policies[0]);
    plan.label = "recording page requests";
    plan.setup.vfs = true; /* it is what records */
    plan.setup.trace = path;
    run_from_start(self, plan);
    return path;
}

void comparison_save(const comparison *self, const char *folder)
{
    char *database = text_format("%s/%s.db", folder, self->work.name);
    char *script = text_format("%s/%s.sql", folder, self->work.name);
    struct stat status;
    if (mkdir(folder, 0777) != 0 && errno != EEXIST)
        die("cannot make %s: %s", folder, strerror(errno));
    if (lstat(database, &status) == 0)
        die("cannot create %s: %s", database, strerror(EEXIST));

    trial plan = plan_trial(self, NULL);
    plan.transcript = script;
    run_from_start(self, plan);
    files_copy(self->pooled, database);
    free(script);
    free(database);
}

const outcome *comparison_dissenter(const comparison *self)
{
    for (size_t i = 0; i <= self->policy_count; i++)
        if (self->outcomes[i].figures.differs_at)
            return &self->outcomes[i];
    return NULL;
}
