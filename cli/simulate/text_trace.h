/* Parses text with one page number a line: UTF-8, or UTF-16 with a byte-order mark. */
#ifndef CLI_SIMULATE_TEXT_TRACE_H
#define CLI_SIMULATE_TEXT_TRACE_H

#include "cli/simulate/requests.h"

#define TEXT_TRACE_LONGEST_LINE 1000

/* Start from all zeros, and set `name`. */
typedef struct text_trace {
    const char *name;
    enum { TEXT_UNKNOWN, TEXT_BYTES, TEXT_UTF16_LITTLE, TEXT_UTF16_BIG } encoding;
    uint64_t lines_done;
    bool after_return, past_header;
    size_t length;
    char line[TEXT_TRACE_LONGEST_LINE + 1];
} text_trace;

/* Adds the requests in the next piece of the file. Every piece but the last has an even size. On a
 * bad line prints why and returns false. */
bool text_trace_parse(text_trace *self, const uint8_t *bytes, size_t size, bool last,
                      requests *list);

#endif
