/* The one line that tells of a program that runs without the pool. */
#ifndef CLI_BASE_NOTICE_H
#define CLI_BASE_NOTICE_H

#include <stdbool.h>

/* Writes nothing if that could block or signal the program, or land in a file of its own. */
void notice_unreachable(const char *program, const char *reason);

/* The same for any sentence about a program. Async-signal-safe. Returns whether it was printed. */
bool notice_print(const char *program, const char *rest);

#endif
