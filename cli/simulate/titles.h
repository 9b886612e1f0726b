/* Looks ahead through a text trace's first lines for its header, so that the titles above it can be
 * skipped. A header has no number, and the line after it is a row with its columns. */
#ifndef CLI_SIMULATE_TITLES_H
#define CLI_SIMULATE_TITLES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct line_shape {
    uint64_t line_number;
    char separator;
    size_t count, filled; /* of fields; `filled` leaves out the empty ones at the end */
    bool has_number, has_letter;
} line_shape;

/* Start from all zeros. */
typedef struct titles {
    uint64_t header_line_number; /* 0 unless one was found */
    bool ended;
    line_shape previous;
} titles;

/* Give it each line that is neither empty nor a comment. */
void titles_look_at(titles *self, line_shape line);

#endif
