/* Reads a trace in 64 KiB pieces, finds its format, and decodes our own. */
#ifndef CLI_SIMULATE_TRACE_FILE_H
#define CLI_SIMULATE_TRACE_FILE_H

#include "cli/simulate/rows.h"

typedef struct trace_source {
    const char *path;
    column_choice column;
    const char *piped_command; /* for advice: the command line that would read it from a pipe */
    trace_format format;
} trace_source;

/* Reads a trace: ours, text or libCacheSim's. After each batch has been added to `list`, calls
 * `consume`, if it is set, with the position of the batch. Unless `keep` is set, the list is then
 * emptied. On failure prints why and returns false. */
typedef void requests_consumer(void *context, const requests *list, size_t first);
bool requests_read(requests *list, const trace_source *from, bool keep, requests_consumer *consume,
                   void *context);

/* Reads it through once, unless it is a pipe, to refuse what requests_read would refuse late. */
bool requests_check(const trace_source *from, bool keep);

#endif
