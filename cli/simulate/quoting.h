/* Users' text in messages. Free the results. */
#ifndef CLI_SIMULATE_QUOTING_H
#define CLI_SIMULATE_QUOTING_H

#include <stddef.h>

/* At most about `most` bytes of the text, with '?' for what a terminal would not just show. */
char *quote_for_terminal(const char *text, size_t length, size_t most);

/* One word that a shell reads as `text`, and that is safe on a terminal. */
char *quote_for_shell(const char *text);

#endif
