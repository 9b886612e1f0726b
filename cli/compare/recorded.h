/* Which of the databases in a recording is the one that the user gave. */
#ifndef CLI_COMPARE_RECORDED_H
#define CLI_COMPARE_RECORDED_H

#include "cli/workload/script.h"

/* Returns the recording's number for the file that `database` is, or is a copy of. `readable` is it
 * or a copy, for database_peek, and `chosen` is the user's own answer or NULL. Exits if it is
 * unclear. */
uint32_t recorded_file(const script *recording, const char *database, const char *readable,
                       const char *chosen);

#endif
