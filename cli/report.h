/* One self-contained HTML page about a trace: miss-ratio curves, the hit rate over time, and a
 * table of results. All texts are shown as they are, whatever they contain. */
#ifndef CLI_REPORT_H
#define CLI_REPORT_H

#include "cli/base/table.h"
#include "cli/simulate/requests.h"

#include <stdbool.h>

typedef struct report {
    const char *title;
    const char *trace_path;
    const requests *trace; /* instead of the path, if it has been read already */
    /* The default pager and the optimum are always drawn too. */
    const char *const *policies;
    size_t policy_count;
    uint64_t pages;              /* the pool's size: the curves run from 1/8 to 8 times this */
    const uint64_t *other_sizes; /* further sizes that the curves must pass through */
    size_t other_size_count;
    const table *results;
    const char *results_note; /* a sentence under the table, or NULL */
} report;

/* Replays the trace and writes the page to `path`. On failure prints why and returns false. */
bool report_write(const report *contents, const char *path);

#endif
