/* Splits a line of delimited text. A field may be in double quotes, and a quote in it is doubled.
 */
#ifndef CLI_SIMULATE_FIELDS_H
#define CLI_SIMULATE_FIELDS_H

#include <stdbool.h>

/* The separator that stands for any run of spaces and tabs. A later field's '#' starts a comment.
 */
#define FIELDS_BLANKS ' '

typedef struct span {
    const char *start, *end;
} span;

span span_trimmed(span text);

/* The first of tab, semicolon, comma and bar that is outside quotes, or else FIELDS_BLANKS. That
 * order lets a field have a decimal comma. */
char fields_separator(span line);

typedef enum quoting { QUOTING_GOOD, QUOTING_UNCLOSED, QUOTING_TEXT_AFTER } quoting;

/* Set `rest` to the line, and `separator`. */
typedef struct fields {
    span rest;
    char separator;
    bool begun, ended;
    quoting quotes;
} fields;

/* Gives the next field, without the quotes and blanks around it. Returns false after the last, and
 * at one with bad quotes. */
bool fields_next(fields *self, span *field);

#endif
