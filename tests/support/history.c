#include "tests/support/history.h"
#include "tests/support/suite.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#define ROWS 1500

history_shared *shared;
history_trial trial;

/* Check cannot report from these processes, so their exit status does. */
void require(bool condition, const char *what, const char *detail)
{
    if (condition)
        return;
    fprintf(stderr, "seed %" PRIu64 ", %s, %s: %s: %s\n", trial.seed, trial.journal_mode,
            trial.segmented ? "segmented" : "plain", what, detail);
    shared->failed = true;
    _exit(1);
}

static int hash_row(void *state, int count, char **values, char **names)
{
    (void)names;
    uint64_t hash = *(uint64_t *)state;
    for (int i = 0; i < count; i++)
        for (const char *byte = values[i]; byte == values[i] || byte[-1]; byte++)
            hash = (hash ^ (unsigned char)*byte) * UINT64_C(0x100000001b3);
    *(uint64_t *)state = hash;
    return 0;
}

uint64_t execute(sqlite3 *db, const char *sql)
{
    uint64_t hash = 1;
    int code = sqlite3_exec(db, sql, hash_row, &hash, NULL);
    require(code == SQLITE_OK, sql, sqlite3_errmsg(db));
    return hash;
}

/* For statements that SQLite may refuse at once while others hold locks. */
bool try_to_execute(sqlite3 *db, const char *sql)
{
    int code = sqlite3_exec(db, sql, NULL, NULL, NULL);
    require(code == SQLITE_OK || code == SQLITE_BUSY, sql, sqlite3_errmsg(db));
    return code == SQLITE_OK;
}

int read_integer(sqlite3 *db, const char *sql)
{
    sqlite3_stmt *statement = NULL;
    sqlite3_prepare_v2(db, sql, -1, &statement, NULL);
    require(statement && sqlite3_step(statement) == SQLITE_ROW, sql, sqlite3_errmsg(db));
    int value = sqlite3_column_int(statement, 0);
    sqlite3_finalize(statement);
    return value;
}

void change_rows(sqlite3 *db, uint64_t *random)
{
    static const int spans[] = {0, 3, 40, 400};
    static const int lengths[] = {5, 100, 250, 100, 250, 6000};
    static const char *const changes[] = {
        "UPDATE t SET key = (key + value) % 10007 FROM plan WHERE id BETWEEN low AND high",
        "UPDATE t SET body = printf('%05d', value) || substr(body, 6) FROM plan "
        "WHERE id BETWEEN low AND high",
        "DELETE FROM t WHERE id IN (SELECT id FROM ids)",
        "REPLACE INTO t SELECT id, id * value % 10007, value || printf('%.*c', size, 'r') "
        "FROM ids, plan"};
    int low = (int)random_below(random, ROWS);
    int length = lengths[random_below(random, COUNT_OF(lengths))];
    int high = low + spans[random_below(random, length > 1000 ? 2 : COUNT_OF(spans))];
    int value = (int)random_below(random, 10007);
    char sql[512];
    snprintf(sql, sizeof sql,
             "WITH plan(low, high, value, size) AS (VALUES (%d, %d, %d, %d)), ids(id) AS "
             "(SELECT low FROM plan UNION ALL SELECT id + 1 FROM ids, plan WHERE id < high) %s",
             low, high, value, length, changes[random_below(random, COUNT_OF(changes))]);
    execute(db, sql);
}

void advance_to(sqlite3 *db, int version)
{
    uint64_t random = trial.seed << 32 | (uint64_t)version;
    for (uint64_t left = 1 + random_below(&random, 3); left > 0; left--)
        change_rows(db, &random);
    execute(db, "UPDATE version SET number = number + 1");
}

const char *const queries[QUERIES] = {
    "SELECT id, key, length(body), substr(body, 1, 8), substr(body, -8) FROM t",
    "SELECT key, id FROM t ORDER BY key, id",
    "SELECT body FROM t, version WHERE key BETWEEN number * 97 % 9000 AND number * 97 % 9000 + 400 "
    "ORDER BY key, id",
    "SELECT * FROM t, version WHERE id % 100 = number % 100 ORDER BY id DESC"};

void create_tables(sqlite3 *db)
{
    execute(db, "CREATE TABLE version(number); INSERT INTO version VALUES (0);"
                "CREATE TABLE t(id INTEGER PRIMARY KEY, key, body); CREATE INDEX t_key ON t(key);"
                "WITH ids(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < 1500)"
                "INSERT INTO t SELECT id, id * 7919 % 10007, printf('%.200c', 'a') FROM ids");
}

sqlite3_stmt *prepare_probe(sqlite3 *db)
{
    const char *sql = "SELECT number, (SELECT key || substr(body, 1, 8) FROM t WHERE id = ?) "
                      "FROM version";
    sqlite3_stmt *statement = NULL;
    sqlite3_prepare_v2(db, sql, -1, &statement, NULL);
    require(statement, sql, sqlite3_errmsg(db));
    return statement;
}

int run_probe(sqlite3_stmt *statement, int probe, uint64_t *hash)
{
    sqlite3_bind_int(statement, 1, 1 + probe * (ROWS / PROBES));
    int code = sqlite3_step(statement);
    require(code == SQLITE_ROW, "probe", sqlite3_errstr(code));
    int version = sqlite3_column_int(statement, 0);
    char *row = (char *)sqlite3_column_text(statement, 1);
    *hash = 1;
    hash_row(hash, row != NULL, &row, NULL);
    sqlite3_reset(statement);
    return version;
}

void compute_expected_results(void)
{
    sqlite3 *db;
    sqlite3_open(":memory:", &db);
    create_tables(db);
    sqlite3_stmt *statement = prepare_probe(db);
    for (int version = 0; version <= trial.last_version; version++) {
        for (int query = 0; query < QUERIES; query++)
            shared->expected[version][query] = execute(db, queries[query]);
        for (int probe = 0; probe < PROBES; probe++)
            run_probe(statement, probe, &shared->probed[version][probe]);
        advance_to(db, version + 1);
    }
    sqlite3_finalize(statement);
    sqlite3_close(db);
}
