/* Counts the overflow pages that SQLite reads straight from the database file. Its page cache
 * never sees them, so they are neither hits nor misses to sqlite3_db_status. */
#ifndef CLI_WORKLOAD_DIRECT_READS_H
#define CLI_WORKLOAD_DIRECT_READS_H

#include <stdbool.h>
#include <stdint.h>

/* Whether this SQLite may make such reads. */
bool direct_reads_possible(void);

/* Starts stock SQLite, with hooks that slow it down. For one thread only. */
void direct_reads_watch(void);

uint64_t direct_reads_count(void);

#endif
