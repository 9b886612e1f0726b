#ifndef CLI_WORKLOAD_TEXT_FILE_H
#define CLI_WORKLOAD_TEXT_FILE_H

#include <stddef.h>

/* Reads a file, or standard input for "-", of up to 4 GiB in UTF-8, UTF-16 or UTF-32. Returns it as
 * UTF-8 with no byte-order mark, and with LF for the kind of line end that its first line has.
 * Exits if it is anything else. */
char *text_file_read(const char *path);

/* The line that `place` is on, from 1. */
size_t text_line(const char *text, const char *place);

#endif
