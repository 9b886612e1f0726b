/* Writes a value as SQL that gives exactly that value, with no affinity, as a parameter does. */
#ifndef VFS_RECORD_LITERAL_H
#define VFS_RECORD_LITERAL_H

#include "vfs/base/sqlite.h"

#include <stdbool.h>
#include <stdio.h>

/* May convert the value. False if out of memory. */
bool literal_write(FILE *out, sqlite3_value *value);

/* In quotes, with stand-ins for NULs and newlines. */
void literal_write_quoted(FILE *out, const char *text, size_t length, int nul, int newline);

#endif
