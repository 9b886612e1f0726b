/* Figures, in words and tables. */
#ifndef CLI_OBSERVE_SUMMARY_H
#define CLI_OBSERVE_SUMMARY_H

#include "cli/base/table.h"
#include "cli/observe/figures.h"

/* Two cells: the hit rate and the pages read. */
void summary_cells(table *grid, uint64_t requests, uint64_t reads);

/* What follows the table of a sum's files: its times, its pages, and the advice. */
void summary_diagnose(const process_figures *sum, FILE *out);

/* What `bufpool run --stats` prints, to standard error. */
void summary_print(const figures *all);

#endif
