#ifndef CLI_BASE_JSON_H
#define CLI_BASE_JSON_H

#include <stdio.h>

/* Writes `text` as a JSON string, quotes included. Bytes that are not UTF-8 become U+FFFD. The
 * result is also safe inside an HTML script element. */
void json_string(FILE *out, const char *text);

#endif
