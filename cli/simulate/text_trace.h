/* Cuts a text trace into rows. It is UTF-8, or UTF-16 with a byte-order mark. */
#ifndef CLI_SIMULATE_TEXT_TRACE_H
#define CLI_SIMULATE_TEXT_TRACE_H

#include "cli/simulate/rows.h"

/* Start from all zeros, and set up `reader`. */
typedef struct text_trace {
    rows reader;
    enum { TEXT_UNKNOWN, TEXT_BYTES, TEXT_UTF16_LITTLE, TEXT_UTF16_BIG } encoding;
    bool after_return;
    unsigned line_ends; /* within the row's quotes */
    size_t length;
    char row[ROWS_LONGEST];
} text_trace;

/* Adds the requests in the next piece of the file. Every piece but the last has an even size. On a
 * bad line prints why and returns false. */
bool text_trace_parse(text_trace *self, const uint8_t *bytes, size_t size, bool last,
                      requests *list);

/* Call it first, with the start of the file, to have the titles above a header skipped. */
bool text_trace_look_ahead(text_trace *self, const uint8_t *bytes, size_t size);

#endif
