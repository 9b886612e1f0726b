/* One line of progress on standard error, shown only if that is a terminal. */
#ifndef CLI_BASE_PROGRESS_H
#define CLI_BASE_PROGRESS_H

#include <stdint.h>

/* Shows `done` of `total`, or only `done` if the total is 0. Redraws at most ten times a second. */
void progress_show(const char *label, uint64_t done, uint64_t total);

/* Call before printing. Error messages and the end of the command do. */
void progress_clear(void);

/* Seconds on the monotonic clock. */
double clock_seconds(void);

#endif
