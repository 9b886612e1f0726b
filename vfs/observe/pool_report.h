/* The figures that are the whole process's, and not one handle's. */
#ifndef VFS_OBSERVE_POOL_REPORT_H
#define VFS_OBSERVE_POOL_REPORT_H

#include "vfs/observe/ledger.h"

/* Fills in a new record, whose counts start now. The second brings it up to date. */
void pool_report_begin(ledger_process *record);
void pool_report_update(ledger_process *record);

/* For the SQL tables: since the process began, or the last reset. */
typedef struct process_counts {
    uint64_t processor_time, stale_drops, company_drops;
} process_counts;

process_counts process_counts_now(void);
void process_counts_reset(void);

#endif
