/* The report on a trace. Everything in it is a replay, as in the command's table. */
#ifndef CLI_SIMULATE_HTML_H
#define CLI_SIMULATE_HTML_H

#include "cli/base/table.h"
#include "cli/simulate/requests.h"

typedef struct simulation_page {
    const char *title;
    const requests *trace;
    char *const *policies; /* lru and the optimum are always drawn too */
    size_t policy_count;
    const uint64_t *sizes; /* in pages; the verdict is at the first, and the curves pass all */
    size_t size_count;
    const table *results;
} simulation_page;

/* On failure prints why and returns false. */
bool simulation_write_html(const simulation_page *page, const char *path);

#endif
