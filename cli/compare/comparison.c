#include "cli/compare/comparison.h"

#include "cli/base/command.h"
#include "cli/base/printable.h"
#include "cli/base/progress.h"
#include "cli/workload/direct_reads.h"
#include "cli/workload/files.h"
#include "cli/workload/player.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Unless told how many, repeat for steadier times while that is quick. */
#define USUAL_ROUNDS 3
#define QUICK_SECONDS 7.0

/* A few rounds can fall on one side by chance, so a smaller difference is never taken as real. */
#define LEAST_REAL_DIFFERENCE 0.03

/* At equal memory both sides get the same cache_size: under bufpool's page cache it takes no
 * memory, but still decides when a transaction spills. */
trial comparison_plan(const comparison *self, size_t side)
{
    static const char *const stock_labels[] = {"default (as shipped)", "default (equal memory)",
                                               "default (mmap_size)"};
    const char *policy =
        side < OUTCOME_FIRST_POLICY ? NULL : self->policies[side - OUTCOME_FIRST_POLICY];
    return (trial){
        .label = side < OUTCOME_FIRST_POLICY ? stock_labels[side] : policy,
        .work = &self->work,
        .database = policy ? self->pooled : self->plain,
        .setup = {.vfs = policy && !self->pcache_only,
                  .pcache = policy != NULL,
                  .pool_bytes = self->memory_bytes,
                  .policy = policy,
                  .cache_bytes = side == OUTCOME_SHIPPED ? 0 : self->memory_bytes,
                  .mmap_bytes = side == OUTCOME_MAPPED ? INT64_MAX : 0},
        .threads = 1,
        .connections = self->connections,
        .sized_for = self->memory_bytes,
        .keeps_heap = self->work.reconnects,
        .operations = self->work.operations,
        .now = self->now,
        .totals_memory = true,
    };
}

/* Every run's database has the same path, since a workload can ask for it. */
static char *work_path(const comparison *self)
{
    return text_format("%s/work.db", self->folder);
}

measurement comparison_run_trial(const comparison *self, trial plan)
{
    const char *start = plan.database;
    char *path = work_path(self);
    files_remove(path);
    if (self->written)
        files_copy(start, path);
    else if (symlink(strrchr(start, '/') + 1, path) != 0)
        die("cannot make %s: %s", path, strerror(errno));
    files_settle(path, false);
    for (uint32_t file = 1; file < self->schedule.file_count; file++) {
        char *original = player_file(self->plain, file);
        char *copy = player_file(path, file);
        files_copy(original, copy);
        files_settle(copy, false);
        free(copy);
        free(original);
    }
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
    trial plan = comparison_plan(self, OUTCOME_EQUAL);
    plan.label = "counting page requests";
    plan.counts_direct_reads = true;
    return comparison_run_trial(self, plan).direct_reads;
}

/* A difference is beyond the noise if every round of one side beat every round of the other. */
static speedup speedup_over(const outcome *row, const outcome *other, unsigned rounds)
{
    double ratios[COMPARISON_MAX_ROUNDS];
    unsigned wins = 0;
    for (unsigned round = 0; round < rounds; round++) {
        double seconds = row->round_seconds[round];
        ratios[round] = seconds > 0 ? other->round_seconds[round] / seconds : 1;
        for (unsigned theirs = 0; theirs < rounds; theirs++)
            wins += seconds < other->round_seconds[theirs];
    }
    double ratio = median(ratios, rounds);
    bool real = (wins == 0 || wins == rounds * rounds) && fabs(ratio - 1) >= LEAST_REAL_DIFFERENCE;
    if (rounds == 1)
        return (speedup){ratio, NOISE_UNKNOWN};
    return (speedup){ratio, real ? NOISE_BEYOND : NOISE_WITHIN};
}

static void summarise(comparison *self)
{
    const measurement *stock = &self->outcomes[OUTCOME_EQUAL].figures;
    self->direct_reads = count_direct_reads(self);
    self->requests = stock->cache_hits + stock->cache_misses + self->direct_reads;
    for (size_t side = 0; side < self->outcome_count; side++) {
        outcome *row = &self->outcomes[side];
        for (size_t other = 0; other < OUTCOME_FIRST_POLICY; other++)
            row->over[other] = speedup_over(row, &self->outcomes[other], self->rounds);
        double sorted[COMPARISON_MAX_ROUNDS];
        memcpy(sorted, row->round_seconds, sizeof sorted);
        row->figures.seconds = median(sorted, self->rounds);
        /* The VFS sees direct reads, and has counted those that reached the file. */
        if (side < OUTCOME_FIRST_POLICY || self->pcache_only)
            row->figures.pages_read += self->direct_reads;
        row->hit_rate =
            self->requests ? 1 - (double)row->figures.pages_read / (double)self->requests : 0;
    }
}

bool comparison_may_be_of_a_log(const comparison *self, const failures *failed)
{
    for (size_t i = 0; !self->schedule.recorded && i < failed->count && i < FAILURES_KEPT; i++) {
        const char *message = failed->first[i].message;
        if (strstr(message, "syntax error") || strstr(message, "unrecognized token") ||
            strstr(message, "has a parameter"))
            return true;
    }
    return false;
}

/* There is nothing to measure, and most likely the wrong database or no SQL at all. */
static _Noreturn void give_up(const comparison *self, failures failed)
{
    for (size_t i = 0; i < failed.count && i < FAILURES_KEPT; i++)
        command_fail("%s:%u: %s", self->work.name, failed.first[i].line,
                     printable_line(failed.first[i].message));
    if (self->absent)
        command_fail("%s: %s, so it started empty", self->database, strerror(ENOENT));
    die("every statement failed, so there is nothing to compare%s",
        comparison_may_be_of_a_log(self, &failed) ? ".\n" SCRIPT_LOG_ADVICE : "");
}

database_facts comparison_facts_after_run(const comparison *self)
{
    char *path = work_path(self);
    database_facts facts = database_inspect(path, self->database ? self->database : path);
    free(path);
    return facts;
}

static void run_side(comparison *self, size_t side, unsigned round, row_log *rows)
{
    trial plan = comparison_plan(self, side);
    plan.rows = rows;
    measurement result = comparison_run_trial(self, plan);
    if (side == OUTCOME_EQUAL && round == 0) {
        if (result.failures.count >= result.operations)
            give_up(self, result.failures);
        /* It is the workload that gives a new database its page size. */
        if (self->facts.bytes == 0)
            self->facts.page_size = comparison_facts_after_run(self).page_size;
    }
    /* A smaller cache spills sooner, which locks readers out and so changes what they see. */
    if (side == OUTCOME_SHIPPED &&
        result.failures.locks_met != comparison_failures(self)->locks_met)
        result.differs_at = 0;

    outcome *row = &self->outcomes[side];
    if (round == 0)
        *row = (outcome){.name = plan.setup.policy ? plan.setup.policy : "default",
                         .label = plan.label,
                         .figures = result};
    else if (!row->figures.differs_at)
        row->figures.differs_at = result.differs_at;
    row->round_seconds[round] = result.seconds;
}

void comparison_run(comparison *self)
{
    self->outcome_count = OUTCOME_FIRST_POLICY + self->policy_count;
    self->outcomes = must_have(calloc(self->outcome_count, sizeof *self->outcomes));
    row_log *rows = row_log_create(self->work.operations);
    double deadline = clock_seconds() + QUICK_SECONDS;
    unsigned round = 0;
    do {
        run_side(self, OUTCOME_EQUAL, round, rows); /* first, as the others must agree with it */
        for (size_t side = 0; side < self->outcome_count; side++)
            if (side != OUTCOME_EQUAL)
                run_side(self, side, round, rows);
        round++;
    } while (self->rounds ? round < self->rounds
                          : round < USUAL_ROUNDS && clock_seconds() < deadline);
    self->rounds = round;
    summarise(self);
}

void comparison_save(const comparison *self)
{
    char *database = text_format("%s/%s.db", self->save_folder, self->work.name);
    char *script = text_format("%s/%s.sql", self->save_folder, self->work.name);
    trial plan = comparison_plan(self, OUTCOME_EQUAL);
    plan.transcript = script;
    comparison_run_trial(self, plan);
    files_copy(self->pooled, database);
    free(script);
    free(database);
}

const outcome *comparison_dissenter(const comparison *self)
{
    for (size_t i = 0; i < self->outcome_count; i++)
        if (self->outcomes[i].figures.differs_at)
            return &self->outcomes[i];
    return NULL;
}
