/* One workload on the default pager and on each policy. */
#ifndef CLI_COMPARE_COMPARISON_H
#define CLI_COMPARE_COMPARISON_H

#include "cli/base/table.h"
#include "cli/workload/database.h"
#include "cli/workload/trial.h"

#define COMPARISON_MAX_ROUNDS 100

typedef struct outcome {
    const char *name;    /* "default" or the policy */
    measurement figures; /* the first round's, but for the median time */
    double hit_rate;
    double speed; /* the median, over the rounds, of the default pager's time over this one's */
} outcome;

typedef struct comparison {
    /* What to compare. */
    workload work;
    const char *database;    /* the user's, or NULL for a built-in workload */
    uint64_t generate_bytes; /* for a built-in workload */
    uint64_t memory_bytes;
    uint64_t segment_size; /* if not 0, bufpool gets a segmented copy */
    char **policies;
    size_t policy_count;
    unsigned connections;
    unsigned rounds; /* 0 for as many as are quick; afterwards, how many there were */
    bool pcache_only;

    /* Working files. */
    const char *folder;
    char *plain, *pooled; /* the starting database of the default pager, and of bufpool */
    database_facts facts;
    time_t now;

    /* The results: the default pager's, then one for each policy. */
    outcome *outcomes;
    uint64_t requests;
} comparison;

/* These exit on a failure. The first returns in a child, as child_with_scratch_folder does. */
void comparison_prepare(comparison *self);
void comparison_run(comparison *self);

/* Runs the workload once more to record its page requests. Returns the trace's path; free it. */
char *comparison_trace(const comparison *self);

/* Writes a built-in workload to FOLDER/NAME.db and FOLDER/NAME.sql. */
void comparison_save(const comparison *self, const char *folder);

/* The first outcome whose rows were not those of the default pager's first run, or NULL. */
const outcome *comparison_dissenter(const comparison *self);

/* Free the results of these three. */
char *comparison_title(const comparison *self);
char *comparison_conditions(const comparison *self);
table *comparison_table(const comparison *self);

void comparison_print_json(const comparison *self);

#endif
