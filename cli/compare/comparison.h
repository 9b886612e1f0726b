/* One workload on the default pager and on each policy. */
#ifndef CLI_COMPARE_COMPARISON_H
#define CLI_COMPARE_COMPARISON_H

#include "cli/base/table.h"
#include "cli/workload/database.h"
#include "cli/workload/schedule.h"
#include "cli/workload/trial.h"

#define COMPARISON_MAX_ROUNDS 100

/* The order of the outcomes. The first three are the default pager's: with the 2 MB for each
 * connection that it ships with, with as much memory as the pool, and with mmap_size as well. */
enum { OUTCOME_SHIPPED, OUTCOME_EQUAL, OUTCOME_MAPPED, OUTCOME_FIRST_POLICY };

typedef enum noise { NOISE_UNKNOWN, NOISE_WITHIN, NOISE_BEYOND } noise;

typedef struct speedup {
    double ratio; /* the median, over the rounds, of the other's time over this one's */
    noise noise;  /* unknown after a single round */
} speedup;

typedef struct outcome {
    const char *name;    /* "default" or the policy */
    const char *label;   /* the same, but it tells the default pager's outcomes apart */
    measurement figures; /* the first round's, but for the median time */
    double round_seconds[COMPARISON_MAX_ROUNDS];
    double hit_rate;
    speedup over[OUTCOME_FIRST_POLICY]; /* each of the default pager's outcomes */
} outcome;

typedef struct comparison {
    /* What to compare. */
    workload work;        /* a user's is made from the next four */
    const char *database; /* the user's, or NULL for a built-in workload */
    script script;
    const char *recorded_as; /* the database's path in a recording, if the user gave it */
    const char **extensions;
    uint64_t generate_bytes; /* for a built-in workload */
    uint64_t memory_bytes;
    uint64_t segment_size; /* if not 0, bufpool gets a segmented copy */
    char **policies;
    size_t policy_count;
    unsigned connections;
    unsigned rounds; /* 0 for as many as are quick; afterwards, how many there were */
    bool pcache_only;
    const char *html, *save_folder; /* where the results are to go, or NULL */

    /* Working files. */
    const char *folder;
    char *plain, *pooled; /* the starting database of the default pager, and of bufpool */
    database_facts facts;
    bool absent;  /* the user's database, so that it starts empty */
    bool written; /* whether the workload may change it */
    schedule schedule;
    time_t now;

    /* The results. */
    outcome *outcomes;
    size_t outcome_count;
    uint64_t requests;
    uint64_t direct_reads; /* those of the requests that SQLite's own counters leave out */
} comparison;

/* These exit on a failure. The first returns in a child, as child_with_scratch_folder does. */
void comparison_prepare(comparison *self);
void comparison_run(comparison *self);

/* The trial behind an outcome, and a run of a trial on a fresh copy of the database. */
trial comparison_plan(const comparison *self, size_t side);
measurement comparison_run_trial(const comparison *self, trial plan);

/* Of the database as the latest run left it. */
database_facts comparison_facts_after_run(const comparison *self);

/* Writes a built-in workload to NAME.db and NAME.sql in `save_folder`. */
void comparison_save(const comparison *self);

/* The statements that failed, alike on every side unless there is a dissenter. */
static inline const failures *comparison_failures(const comparison *self)
{
    return &self->outcomes[OUTCOME_EQUAL].figures.failures;
}

/* Whether they fail as a log's statements do, which have no values or have other text in them. */
bool comparison_may_be_of_a_log(const comparison *self, const failures *failed);

/* The most that run at once. */
static inline unsigned comparison_processes(const comparison *self)
{
    return self->database ? self->schedule.most_processes : workload_processes(&self->work);
}

/* The first outcome whose rows were not those of the default pager's first run, or NULL. */
const outcome *comparison_dissenter(const comparison *self);

/* Free the results of these. The legend explains the table. */
char *comparison_title(const comparison *self);
char *comparison_conditions(const comparison *self);
char *comparison_legend(const comparison *self);
table *comparison_table(const comparison *self);

void comparison_print_json(const comparison *self);

/* Runs the workload again, and writes the report. On failure prints why. */
bool comparison_write_html(const comparison *self, const char *path);

#endif
