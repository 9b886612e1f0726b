/* A user's file of SQL as a workload. An operation is a statement. Connections take turns, each
 * running one statement or one whole transaction. */
#ifndef CLI_WORKLOAD_SCRIPT_H
#define CLI_WORKLOAD_SCRIPT_H

#include "cli/workload/workload.h"

/* Exits if the file cannot be read or has no statement. */
workload script_load(const char *path);

/* Keeps the script from files other than its database, and from resizing its caches. */
void script_prepare(const workload *work, session *on);

/* False only if no statement can change the database. */
bool script_may_write(const workload *work, sqlite3 *db);

/* The line of the first statement at or after `place`. */
size_t script_line(const workload *work, const char *place);

#endif
