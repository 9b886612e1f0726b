/* Finds the pages in each row of a text trace, and tells rows from comments and headers. */
#ifndef CLI_SIMULATE_ROWS_H
#define CLI_SIMULATE_ROWS_H

#include "cli/simulate/fields.h"
#include "cli/simulate/requests.h"
#include "cli/simulate/titles.h"

#define ROWS_LONGEST 65536
#define ROWS_MOST_PAGES 1048576 /* in one row */

/* With FORMAT_UNSTATED it is one of ours or text, and a likeness to another format is reported. */
typedef enum trace_format {
    FORMAT_UNSTATED,
    FORMAT_TEXT,
    FORMAT_ARC,
    FORMAT_MSR,
    FORMAT_ORACLE_GENERAL,
    FORMAT_COUNT
} trace_format;

/* A column by its name in the header, or its number from 1. With neither, there must be only one.
 */
typedef struct column_choice {
    const char *name;
    size_t number;
} column_choice;

/* Start from all zeros, and set the first three fields. */
typedef struct rows {
    const char *file_name;
    column_choice choice;
    trace_format format;
    uint64_t line_number; /* for messages; the caller keeps it */

    /* While the caller sets this, lines add no requests, and only show where the header is. */
    bool looks_ahead;
    titles titles;

    bool has_row;
    const char
        *likeness; /* advice, if the first row is like those of a format that was not stated */

    /* Every row is like the first, or like the header if that names the column. */
    char separator; /* 0 until then */
    size_t column, least_fields, most_fields;
    uint64_t model_line_number;

    enum { HEADER_NONE, HEADER_COMMENT, HEADER_FOUND } header_kind;
    size_t header_length;
    char header[ROWS_LONGEST];
} rows;

/* ROW_UNFINISHED: a quoted field goes on, so call again with the next line appended. */
typedef enum row_status { ROW_DONE, ROW_UNFINISHED, ROW_BAD } row_status;

/* Adds the line's requests, if it has any. Prints why a line is bad. */
row_status rows_take(rows *self, span line, requests *list);

/* Prints the line's place, its start and the problem. Returns ROW_BAD. */
row_status rows_reject(const rows *self, span line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
