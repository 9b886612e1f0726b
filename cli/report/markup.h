#ifndef CLI_REPORT_MARKUP_H
#define CLI_REPORT_MARKUP_H

#include <stdio.h>

/* Writes `text` so that it is only text in HTML and SVG, in an element or in a quoted attribute.
 * Control characters but the line feed, and bytes that are not UTF-8 become U+FFFD. */
void markup_text(FILE *out, const char *text);

#endif
