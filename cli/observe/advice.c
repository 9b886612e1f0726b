#include "cli/observe/advice.h"

#include "bufpool/base/clock.h"
#include "cli/base/table.h"

#include <math.h>

#define PRESENT_SIZE 3 /* among the advice's sizes */

/* Hit rates that are closer than this count as the same. A large gain is worth recommending even
 * where reads are cheap. */
#define SMALL_GAIN 0.01
#define LARGE_GAIN 0.05

/* The advisor samples about this much of a large pool, whatever its size. */
#define SAMPLE_BYTES (2 << 20)

#define MANY_SPILLS 1000

/* Shares of the working time. */
#define SMALL_SHARE 0.05
#define LARGE_SHARE 0.10

#define MANY_COMMITS 20
#define MANY_CHECKPOINTS 3
#define MANY_HELD_UP_CHECKPOINTS 20
#define MANY_OPENS 100
#define OPENS_PER_KEPT_CONNECTION 10
#define REQUESTS_OF_SHORT_CONNECTION 2000
#define SHORTEST_RUN (100 * MILLISECOND)

/* About what stock SQLite pays for a read from the system's cache, and for a transaction's locks.
 */
#define STOCK_READ_TIME MICROSECOND
#define STOCK_LOCK_TIME (2 * MICROSECOND)

/* The texts last until the end of the block. */
#define COUNT(count) count_text(count, (char[COUNT_TEXT_LENGTH]){0})
#define SIZE(bytes) size_text(bytes, (char[SIZE_TEXT_LENGTH]){0})
#define SAY(out, ...) snprintf((out)->text, sizeof(out)->text, __VA_ARGS__)

static uint64_t size_at(const process_figures *process, unsigned step)
{
    return (process->advised_size << step) / 8;
}

/* Twice the standard error of a size's hit rate. Chance alone must not call for more memory. */
static double doubt(const process_figures *process, unsigned step)
{
    double pages_per_sample = (double)size_at(process, step) / SAMPLE_BYTES;
    double miss_rate = fabs(1 - process->hit_rates[PRESENT_SIZE]);
    return 2 * sqrt(miss_rate * pages_per_sample / ((double)process->advised_requests + 1));
}

static unsigned step_for_reads(const process_figures *process)
{
    const double *rates = process->hit_rates;
    double best = rates[PRESENT_SIZE];
    for (unsigned i = PRESENT_SIZE + 1; i < BUFPOOL_ADVICE_SIZES; i++)
        best = fmax(best, rates[i] - doubt(process, i));
    unsigned step = 0;
    while (rates[step] < best - SMALL_GAIN)
        step++;
    return step;
}

/* A pool that absorbs one in n of the repeated spills holds about one in n of their pages. If it
 * absorbs next to none, pages are not spilled often enough for holding them to pay. */
static unsigned step_for_writes(const usage *counts)
{
    uint64_t absorbed = counts->absorbed_spills, unheld = counts->unheld_spills;
    if (absorbed < MANY_SPILLS)
        return 0;
    unsigned step = PRESENT_SIZE;
    if (unheld < absorbed / 4)
        return step;
    while (step + 1 < BUFPOOL_ADVICE_SIZES && absorbed << (step - PRESENT_SIZE) < absorbed + unheld)
        step++;
    return step;
}

size_advice advise_size(const process_figures *process)
{
    size_advice advice = {0};
    const double *rates = process->hit_rates;
    const usage *counts = &process->counts;
    if (rates[PRESENT_SIZE] < 0) {
        SAY(&advice, "none, as no request has been sampled");
        return advice;
    }
    unsigned for_reads = step_for_reads(process), for_writes = step_for_writes(counts);
    unsigned step = for_reads > for_writes ? for_reads : for_writes;
    const char *now = SIZE(process->advised_size), *advised = SIZE(size_at(process, step));
    advice.size = size_at(process, step);
    if (for_writes > PRESENT_SIZE && for_writes >= for_reads) {
        advice.saves_writes = true;
        SAY(&advice,
            "%s in place of %s would save many of the %s repeated writes of large "
            "transactions",
            advised, now, COUNT(counts->unheld_spills));
    } else if (step > PRESENT_SIZE) {
        advice.reads_saved = rates[step] - rates[PRESENT_SIZE];
        SAY(&advice, "%s in place of %s would raise the hit rate from about %.0f%% to %.0f%%%s",
            advised, now, 100 * rates[PRESENT_SIZE], 100 * rates[step],
            process->advice_is_settled ? "" : ", and it is too early to tell whether more would");
    } else if (counts->company_reads > counts->reads / 2) {
        advice.size = 0;
        SAY(&advice, "more would not help, as processes that share a file read it from the "
                     "system's cache");
    } else if (!process->advice_is_settled && !for_writes) {
        advice.size = 0;
        SAY(&advice,
            "too early to tell, as new pages are still arriving; %s has been enough so far", now);
    } else if (step < PRESENT_SIZE) {
        SAY(&advice, "%s would do about as well as the present %s", advised, now);
    } else {
        SAY(&advice, "the present %s is about right", now);
    }
    return advice;
}

static double share_of(const process_figures *program, uint64_t time)
{
    uint64_t work = figures_working_time(program);
    return work ? (double)time / (double)work : 0;
}

static bool end_long_readers(const process_figures *program, recommendation *out)
{
    uint64_t held_up = program->counts.held_up_checkpoints;
    if (held_up < MANY_HELD_UP_CHECKPOINTS)
        return false;
    SAY(out,
        "End long read transactions: finish or reset every SELECT.\n"
        "A reader held up %s checkpoints, so the WAL kept growing.",
        COUNT(held_up));
    return true;
}

static bool use_wal(const process_figures *program, recommendation *out)
{
    uint64_t commits = 0, time = 0;
    for (size_t i = 0; i < program->file_count; i++) {
        const usage *counts = &program->files[i].counts;
        if (counts->journal_commits > counts->wal_commits) {
            commits += counts->journal_commits;
            time += counts->time[TIME_WRITING] + counts->time[TIME_SYNCING] +
                    counts->time[TIME_WAITING];
        }
    }
    if (commits < MANY_COMMITS || share_of(program, time) < LARGE_SHARE)
        return false;
    SAY(out,
        "Use a WAL: run PRAGMA journal_mode=WAL once.\n"
        "%s commits with a rollback journal took %.0f%% of the time in writes, syncs and "
        "lock waits.",
        COUNT(commits), 100 * share_of(program, time));
    return true;
}

/* Opening costs mostly the parsing of the schema, which a VFS cannot time. */
static bool keep_connections(const process_figures *program, recommendation *out)
{
    const usage *counts = &program->counts;
    if (counts->opens < MANY_OPENS ||
        counts->opens / OPENS_PER_KEPT_CONNECTION < program->most_connections ||
        counts->requests / counts->opens > REQUESTS_OF_SHORT_CONNECTION)
        return false;
    SAY(out,
        "Keep connections open, as Django's CONN_MAX_AGE and PDO::ATTR_PERSISTENT do.\n"
        "%s were opened, for about %s page requests each, and each reads the schema anew.",
        COUNT(counts->opens), COUNT(counts->requests / counts->opens));
    return true;
}

static bool checkpoint_in_background(const process_figures *program, recommendation *out)
{
    const usage *counts = &program->counts;
    double share = share_of(program, counts->checkpoint_sync_time);
    /* The others are short, as at a close, or in the background already. */
    bool are_most = counts->inline_checkpoints >= counts->checkpoints / 2;
    if (counts->inline_checkpoints < MANY_CHECKPOINTS || !are_most || share < LARGE_SHARE)
        return false;
    SAY(out,
        "Checkpoint in the background: set BUFPOOL_CHECKPOINT=background.\n"
        "Writers spent %.0f%% of the time waiting for the disk in %s checkpoints.",
        100 * share, COUNT(counts->checkpoints));
    return true;
}

static bool sync_less_often(const process_figures *program, recommendation *out)
{
    double share = share_of(program, program->counts.wal_commit_sync_time);
    if (program->counts.wal_commits < MANY_COMMITS || share < LARGE_SHARE)
        return false;
    SAY(out,
        "Commit in batches, or set PRAGMA synchronous=NORMAL if a power cut may undo the last "
        "commits.\nSyncing the WAL for %s commits took %.0f%% of the time.",
        COUNT(program->counts.wal_commits), 100 * share);
    return true;
}

static bool enlarge_pool(const process_figures *program, recommendation *out)
{
    size_advice advice = advise_size(program->busiest);
    const usage *counts = &program->busiest->counts;
    double part = advice.reads_saved * (double)counts->requests / ((double)counts->reads + 1);
    double share = share_of(program, program->counts.time[TIME_READING]);
    if (!advice.saves_writes && advice.reads_saved < LARGE_GAIN && part * share < SMALL_SHARE)
        return false;
    bool in_mebibytes = advice.size % (1 << 20) == 0;
    SAY(out, "Give the pool more memory: --size %llu%c.\n%.200s.",
        (unsigned long long)(advice.size >> (in_mebibytes ? 20 : 10)), in_mebibytes ? 'M' : 'K',
        advice.text);
    return true;
}

/* A small share may be the pool's own doing, so what it has saved is added back. */
static bool expect_little(const process_figures *program, recommendation *out)
{
    const usage *counts = &program->counts;
    uint64_t reads =
        counts->default_reads > counts->reads ? counts->default_reads - counts->reads : 0;
    uint64_t saved = (reads + counts->absorbed_spills) * STOCK_READ_TIME +
                     counts->transactions * STOCK_LOCK_TIME;
    if (figures_working_time(program) < SHORTEST_RUN ||
        share_of(program, usage_time(counts) + saved) >= SMALL_SHARE)
        return false;
    SAY(out,
        "Look elsewhere, such as at the queries or the program's own code.\n"
        "SQLite's I/O is %.1f%% of this program, so bufpool cannot help much.",
        100 * share_of(program, usage_time(counts)));
    return true;
}

size_t recommend(const process_figures *program, recommendation out[MOST_RECOMMENDATIONS])
{
    static bool (*const rules[])(const process_figures *, recommendation *) = {
        end_long_readers,         use_wal,         keep_connections,
        checkpoint_in_background, sync_less_often, enlarge_pool};
    size_t count = 0;
    for (size_t i = 0; i < sizeof rules / sizeof *rules && count < MOST_RECOMMENDATIONS; i++)
        count += rules[i](program, &out[count]);
    return count ? count : expect_little(program, out);
}
