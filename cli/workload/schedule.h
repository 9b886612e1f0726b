/* Fits a script to the database that it is to run on. */
#ifndef CLI_WORKLOAD_SCHEDULE_H
#define CLI_WORKLOAD_SCHEDULE_H

#include "cli/workload/footprint.h"
#include "cli/workload/script.h"

#define SCHEDULE_MAX_FILES 1000
#define SCHEDULE_MAX_OPEN 10000
#define SCHEDULE_MAX_PROCESSES FOOTPRINT_MAX_PROCESSES /* at once */

/* Unlike a script's, its steps close every connection that they open, and use its number again.
 * They start and end each process likewise. The first step is a STEP_START. File 0 is the database.
 */
typedef struct schedule {
    const char *name;
    bool recorded;
    step *steps;
    size_t step_count;
    uint64_t statements;
    uint64_t skipped; /* statements of recorded connections that never use the database */
    char *files[SCHEDULE_MAX_FILES]; /* file 0 is as the script names it, or NULL */
    uint32_t file_count;
    uint32_t most_open;      /* connections at once */
    uint32_t most_processes; /* at once */
    uint32_t processes;      /* that are started */
    bool crowded; /* more were alive at once than the limit, so some are merged or split */
} schedule;

/* `main_file` is the script's number for `database`, or SCRIPT_NO_FILE. Takes the script over.
 * Exits past a limit. */
void schedule_make(schedule *self, script *source, const char *database, uint32_t main_file);

#endif
