/* What ledgers hold, added up by process and file. */
#ifndef CLI_OBSERVE_FIGURES_H
#define CLI_OBSERVE_FIGURES_H

#include "vfs/observe/ledger.h"

/* All texts but the raw ones have been made safe for a terminal. */
typedef struct file_figures {
    char *path, *raw_path;
    char *note; /* why it was not pooled, or NULL */
    usage counts;
    unsigned connections;  /* that are open */
    uint64_t new_requests; /* since an earlier sample */
} file_figures;

/* Of one process, or the sum of several. */
typedef struct process_figures {
    int id;
    char *name, *raw_name;
    bool is_hidden;
    uint64_t pool_size, processor_time, first_processor_time;
    uint64_t drops[DROP_REASONS];
    usage counts;
    uint64_t most_connections; /* for each file the most that were open at once, added up */
    file_figures *files;       /* the busiest first */
    size_t file_count;

    /* Only for one process. */
    uint64_t advised_size, advised_requests;
    bool advice_is_settled;
    double hit_rates[BUFPOOL_ADVICE_SIZES]; /* negative if unknown */

    /* Only for a sum. */
    const struct process_figures *busiest;
    size_t active; /* processes that have asked for a page */
} process_figures;

static inline uint64_t figures_working_time(const process_figures *process)
{
    return usage_working_time(&process->counts, process->processor_time);
}

typedef struct figures {
    ledger_header header;
    process_figures *processes;
    size_t process_count;
} figures;

/* Reads a ledger as it is now, as far as it makes sense: any of the user's programs can write it.
 */
figures figures_read(int descriptor);
void figures_free(figures *self);

/* The texts of the sum stay the processes'. Free only its `files`. */
process_figures figures_add_up(const process_figures *processes, size_t count);

#endif
