/* Recognises the files that are given as traces, but that only another program can read. */
#ifndef CLI_SIMULATE_OTHER_FORMATS_H
#define CLI_SIMULATE_OTHER_FORMATS_H

#include "cli/simulate/input.h"
#include "cli/simulate/rows.h"

#include <stdint.h>

/* If the input's first bytes cannot be of the `stated` format, prints what they are and how to read
 * them, perhaps through a pipe into the command line `reader`, and returns true. */
bool other_format_refuse(const input *source, const uint8_t *bytes, size_t size,
                         trace_format stated, const char *reader);

#endif
