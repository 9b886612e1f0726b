/* One thread's connections, and a digest of every row that they return. It is repeatable:
 * random() is seeded, and so two sessions that do the same work end with the same digest. */
#ifndef CLI_WORKLOAD_SESSION_H
#define CLI_WORKLOAD_SESSION_H

#include "cli/workload/random.h"

#include <sqlite3.h>
#include <stdio.h>

#define SESSION_MAX_CONNECTIONS 256
#define SESSION_MAX_STATEMENTS 32

#define FAILURES_KEPT 5
#define FAILURE_TEXT_LENGTH 200

/* The statements of a user's workload that failed. */
typedef struct failures {
    uint64_t count;
    uint64_t locks_met; /* whether or not the statement failed in the end */
    struct {
        uint32_t line;
        char message[FAILURE_TEXT_LENGTH];
    } first[FAILURES_KEPT];
} failures;

typedef struct connection {
    sqlite3 *db;
    struct session *session;
    struct {
        const char *sql;
        sqlite3_stmt *statement;
    } prepared[SESSION_MAX_STATEMENTS];
} connection;

typedef struct session {
    connection *connections;
    unsigned count;
    uint64_t seed, digest;
    uint64_t cache_hits, cache_misses;
    FILE *transcript; /* if set, query() writes each statement here */
    /* For built-in workloads. */
    int64_t rows;      /* of the main table; warehouses, for order entry */
    int64_t pool_rows; /* how many rows fill the pool */
    zipf ranks;
    int64_t written; /* this session's share of workload.sum_written */
    /* For a user's workload. */
    struct player *player;
    uint32_t line; /* of the latest statement */
    failures failures;
} session;

/* The first leaves the connections closed. */
void session_create(session *self, unsigned connections, uint64_t seed);
void session_open(session *self, const char *path, unsigned connections, uint64_t seed);
void session_close(session *self);

/* Close the connections and open new ones. The seed and the digest carry on. */
void session_disconnect(session *self);
void session_connect(session *self, const char *path);

void connection_open(connection *self, session *owner, const char *path);
void connection_close(connection *self);

/* Moves SQLite's counts of hits and misses to the session, if the connection is open. */
void connection_take_counters(connection *self);

/* Counts a failed statement, and adds its error to the digest. */
void session_fail(session *self, uint32_t line, const char *message);

/* Steps to the end, adding the rows and the number of changes to the digest. If there is a row,
 * `*last` gets the last one's first column. Returns SQLite's result. */
int session_step_all(session *self, sqlite3_stmt *statement, int64_t *last);

/* Runs SQL that is not part of the workload, on every connection. Exits on an error. */
void session_configure(session *self, const char *format, ...);

/* Runs a statement, which is a string literal and is prepared once, with these integers bound.
 * Returns the last row's first column, or 0. Exits on an error. */
#define query(on, ...) query_with_padding(on, __VA_ARGS__, 0)
#define query_with_padding(on, sql, ...) connection_query(on, sql, (const int64_t[]){__VA_ARGS__})
int64_t connection_query(connection *on, const char *sql, const int64_t *values);

#endif
