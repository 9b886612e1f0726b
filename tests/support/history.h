/* The differential test's database. It counts its commits, and commit N makes the changes that the
 * seed and N dictate. So whatever the interleaving, its content at each version is known from a
 * plain run on stock SQLite. */
#ifndef TESTS_HISTORY_H
#define TESTS_HISTORY_H

#include <sqlite3.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#define LONG_RUN_VERSIONS 3000
#define QUERIES 4
#define PROBES 32
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

/* In memory that all the processes share. */
typedef struct history_shared {
    uint64_t expected[LONG_RUN_VERSIONS + 1][QUERIES];
    uint64_t probed[LONG_RUN_VERSIONS + 1][PROBES];
    atomic_int acknowledged; /* no transaction that starts now may see an older version */
    atomic_int checked;
    atomic_int connected;
    atomic_bool paused; /* every connection is to be closed */
    atomic_bool finished, failed;
} history_shared;

typedef struct history_trial {
    uint64_t seed;
    int last_version;
    const char *journal_mode;
    bool segmented;
} history_trial;

extern history_shared *shared;
extern history_trial trial;
extern const char *const queries[QUERIES];

void require(bool condition, const char *what, const char *detail);

/* Returns a hash of the rows. */
uint64_t execute(sqlite3 *db, const char *sql);
bool try_to_execute(sqlite3 *db, const char *sql);
int read_integer(sqlite3 *db, const char *sql);

void create_tables(sqlite3 *db);
void change_rows(sqlite3 *db, uint64_t *random);
void advance_to(sqlite3 *db, int version);

/* A probe is one short statement that reads a row, and returns the version. */
sqlite3_stmt *prepare_probe(sqlite3 *db);
int run_probe(sqlite3_stmt *statement, int probe, uint64_t *hash);

void compute_expected_results(void);

#endif
