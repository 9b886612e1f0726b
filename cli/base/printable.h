/* Users' text on a terminal, which would obey its control characters. */
#ifndef CLI_BASE_PRINTABLE_H
#define CLI_BASE_PRINTABLE_H

#include <stddef.h>

/* The bytes of the first character, or 0 if it is a control character or not UTF-8. */
size_t printable_length(const char *text);

/* Replaces the first byte if it starts no such character: a tab by a space, any other by '?'.
 * Returns how many bytes are now printable. */
size_t printable_character(char *text);

/* These do so to the whole text, and return it. The second keeps line ends. */
char *printable_line(char *text);
char *printable_lines(char *text);

#endif
