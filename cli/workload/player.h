/* A schedule as a workload, in which an operation is a statement. A recording runs on its own
 * connections. Otherwise they take turns, each running one statement or one whole transaction.
 * A statement that fails is noted in the session, and its error counts as its rows. */
#ifndef CLI_WORKLOAD_PLAYER_H
#define CLI_WORKLOAD_PLAYER_H

#include "cli/workload/schedule.h"
#include "cli/workload/workload.h"

#define PLAYER_SEED 2

/* `extensions` are FILE or FILE:ENTRY, for every connection, and end with NULL. */
workload player_workload(const schedule *steps, const char *const *extensions);

/* Exits if one cannot be loaded. */
void player_load_extensions(sqlite3 *db, const char *const *extensions);

/* Opens a session that can reach only `database` and the files that player_file names, and cannot
 * resize its caches, which share `cache_bytes`; 0 leaves them the default size. */
void player_start(const workload *work, session *on, const char *database, unsigned connections,
                  uint64_t cache_bytes);
void player_finish(session *on);

/* A recording is played through this, and not by operations: each process takes its own steps. */
void player_take_recorded_step(session *on, const step *next);

/* Where the schedule's file of this number is, when file 0 is at `database`. Free it. */
char *player_file(const char *database, uint32_t file);

/* False only if no statement can change the database. */
bool player_may_write(const schedule *steps, sqlite3 *db);

#endif
