/* What ledgers hold, added up by process and file. */
#ifndef CLI_OBSERVE_FIGURES_H
#define CLI_OBSERVE_FIGURES_H

#include "vfs/observe/ledger.h"

/* All texts have been made safe for a terminal. */
typedef struct file_figures {
    char *path;
    char *note; /* why it was not pooled, or NULL */
    usage counts;
    unsigned connections; /* that are open */
} file_figures;

typedef struct process_figures {
    int id;
    char *name;
    bool is_hidden;
    uint64_t pool_size;
    double hit_rates[BUFPOOL_ADVICE_SIZES]; /* negative if unknown */
    usage counts;
    file_figures *files; /* the busiest first */
    size_t file_count;
} process_figures;

typedef struct figures {
    ledger_header header;
    process_figures *processes;
    size_t process_count;
} figures;

/* Reads a ledger as it is now, as far as it makes sense: any of the user's programs can write it.
 */
figures figures_read(int descriptor);
void figures_free(figures *self);

/* Adds up those with one path, and puts the busiest first. Returns the new count. The texts of the
 * rest lie beyond it, still to be freed by their owner. */
size_t files_merge(file_figures *files, size_t count);

#endif
