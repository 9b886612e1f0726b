/* A statement's text, as a recording has it. */
#ifndef VFS_RECORD_STATEMENT_H
#define VFS_RECORD_STATEMENT_H

#include "vfs/base/sqlite.h"

#include <stdbool.h>

/* With its parameters written in, and ending in ";\n". Free it. NULL if out of memory. */
char *statement_text(sqlite3_stmt *statement);

/* Whether a virtual table of SQLite's runs it, outside the statement that it works for: while that
 * is prepared, or reset. Only the way in which they name their own tables tells. */
bool statement_is_internal(sqlite3_stmt *statement);

/* The text from its first word on. */
const char *statement_start(const char *sql);

#endif
