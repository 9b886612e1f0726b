/* Tells of a shared SQLite whose start no hook saw: when it is closed, or else at exit. */
#ifndef CLI_PRELOAD_MISSED_H
#define CLI_PRELOAD_MISSED_H

#include "cli/preload/image.h"

#include <stdbool.h>

/* `is_apart` if dlmopen has put it in a namespace other than the program's. */
void report_if_missed(const image *object, bool is_apart);

#endif
