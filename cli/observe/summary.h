/* Figures, in words and tables. */
#ifndef CLI_OBSERVE_SUMMARY_H
#define CLI_OBSERVE_SUMMARY_H

#include "cli/base/table.h"
#include "cli/observe/figures.h"

/* Two cells: the hit rate and the pages read. */
void summary_cells(table *grid, uint64_t requests, uint64_t reads);

/* One line on how many of the pages read the system's cache served. */
void summary_system_cache(usage counts, FILE *out);

/* One sentence on the best size for the process's pool, with its newline. */
void summary_advise(const process_figures *process, FILE *out);

/* What `bufpool run --stats` prints, to standard error. */
void summary_print(const figures *all);

#endif
