/* Steps through background checkpoints without measuring time. `db` is in WAL mode, on bufpool. */
#ifndef TESTS_DURABILITY_ROUNDS_H
#define TESTS_DURABILITY_ROUNDS_H

#define SQLITE_CORE
#include "vfs/checkpoint/rounds.h"

wal_header wal_state(sqlite3 *db);
sync_state syncer_state(sqlite3 *db);
void await_syncer(sqlite3 *db);

/* Makes small commits, each after the syncer's work. Fails the test unless a few are enough. */
void touch_until_restart(sqlite3 *db);

#endif
