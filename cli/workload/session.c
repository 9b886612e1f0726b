#include "cli/workload/session.h"

#include "cli/base/command.h"
#include "cli/workload/child.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

static void seeded_random(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count, (void)values;
    /* Never the least integer, as in SQLite, so that abs() cannot overflow. */
    sqlite3_result_int64(context, (int64_t)(draw(sqlite3_user_data(context)) | 1) / 2);
}

static void seeded_randomblob(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    int64_t size = sqlite3_value_int64(values[0]) < 1 ? 1 : sqlite3_value_int64(values[0]);
    if (size > sqlite3_limit(sqlite3_context_db_handle(context), SQLITE_LIMIT_LENGTH, -1)) {
        sqlite3_result_error_toobig(context);
        return;
    }
    uint64_t *words = must_have(malloc((size_t)size + sizeof *words));
    for (int64_t i = 0; i * 8 < size; i++)
        words[i] = draw(sqlite3_user_data(context));
    sqlite3_result_blob(context, words, (int)size, free);
}

void connection_open(connection *self, session *owner, const char *path)
{
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    if (sqlite3_open_v2(path, &self->db, flags, NULL) != SQLITE_OK)
        die("cannot open %s: %s", path, sqlite3_errmsg(self->db));
    self->session = owner;
    flags = SQLITE_UTF8 | SQLITE_INNOCUOUS;
    sqlite3_create_function(self->db, "random", 0, flags, &owner->seed, seeded_random, NULL, NULL);
    sqlite3_create_function(self->db, "randomblob", 1, flags, &owner->seed, seeded_randomblob, NULL,
                            NULL);
}

void connection_close(connection *self)
{
    for (size_t i = 0; i < SESSION_MAX_STATEMENTS; i++)
        sqlite3_finalize(self->prepared[i].statement);
    if (sqlite3_close(self->db) != SQLITE_OK)
        die("cannot close a connection: %s", sqlite3_errmsg(self->db));
    *self = (connection){0};
}

static uint64_t take_counter(sqlite3 *db, int counter)
{
    int count;
    int unused;
    sqlite3_db_status(db, counter, &count, &unused, true);
    return (uint32_t)count;
}

void connection_take_counters(connection *self)
{
    if (!self->db)
        return;
    self->session->cache_hits += take_counter(self->db, SQLITE_DBSTATUS_CACHE_HIT);
    self->session->cache_misses += take_counter(self->db, SQLITE_DBSTATUS_CACHE_MISS);
}

void session_create(session *self, unsigned connections, uint64_t seed)
{
    *self = (session){.connections = must_have(calloc(connections, sizeof(connection))),
                      .count = connections,
                      .seed = seed};
}

void session_open(session *self, const char *path, unsigned connections, uint64_t seed)
{
    session_create(self, connections, seed);
    session_connect(self, path);
}

void session_connect(session *self, const char *path)
{
    for (unsigned i = 0; i < self->count; i++)
        connection_open(&self->connections[i], self, path);
}

void session_disconnect(session *self)
{
    for (unsigned i = 0; i < self->count; i++)
        connection_close(&self->connections[i]);
}

void session_close(session *self)
{
    session_disconnect(self);
    free(self->connections);
}

static uint64_t absorb(uint64_t digest, uint64_t word)
{
    digest = (digest ^ word) * UINT64_C(0x9e3779b97f4a7c15);
    return (digest ^ (digest >> 32)) + 1;
}

static uint64_t absorb_bytes(uint64_t digest, const unsigned char *bytes, size_t size)
{
    digest = absorb(digest, size);
    uint64_t word;
    for (; size >= sizeof word; bytes += sizeof word, size -= sizeof word) {
        memcpy(&word, bytes, sizeof word);
        digest = absorb(digest, word);
    }
    for (; size > 0; size--)
        digest = absorb(digest, *bytes++);
    return digest;
}

static uint64_t absorb_column(uint64_t digest, sqlite3_stmt *statement, int column)
{
    int type = sqlite3_column_type(statement, column);
    digest = absorb(digest, (uint64_t)type);
    if (type == SQLITE_INTEGER)
        return absorb(digest, (uint64_t)sqlite3_column_int64(statement, column));
    if (type == SQLITE_FLOAT) {
        double number = sqlite3_column_double(statement, column);
        return absorb_bytes(digest, (const unsigned char *)&number, sizeof number);
    }
    const void *bytes = sqlite3_column_blob(statement, column);
    return absorb_bytes(digest, bytes, (size_t)sqlite3_column_bytes(statement, column));
}

int session_step_all(session *self, sqlite3_stmt *statement, int64_t *last)
{
    int result;
    while ((result = sqlite3_step(statement)) == SQLITE_ROW) {
        int columns = sqlite3_data_count(statement);
        for (int column = 0; column < columns; column++)
            self->digest = absorb_column(self->digest, statement, column);
        if (last && columns > 0)
            *last = sqlite3_column_int64(statement, 0);
    }
    self->digest =
        absorb(self->digest, (uint64_t)sqlite3_total_changes(sqlite3_db_handle(statement)));
    return result == SQLITE_DONE ? SQLITE_OK : result;
}

void session_fail(session *self, uint32_t line, const char *message)
{
    self->digest = absorb_bytes(self->digest, (const unsigned char *)message, strlen(message));
    uint64_t number = self->failures.count++;
    if (number < FAILURES_KEPT) {
        self->failures.first[number].line = line;
        snprintf(self->failures.first[number].message, FAILURE_TEXT_LENGTH, "%s", message);
    }
}

void session_configure(session *self, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    char *sql = must_have(sqlite3_vmprintf(format, values));
    va_end(values);
    for (unsigned i = 0; i < self->count; i++)
        if (sqlite3_exec(self->connections[i].db, sql, NULL, NULL, NULL) != SQLITE_OK)
            die("%s: %s", sql, sqlite3_errmsg(self->connections[i].db));
    sqlite3_free(sql);
}

static sqlite3_stmt *prepare_once(connection *on, const char *sql)
{
    for (size_t i = 0; i < SESSION_MAX_STATEMENTS; i++) {
        if (!on->prepared[i].sql) {
            on->prepared[i].sql = sql;
            if (sqlite3_prepare_v2(on->db, sql, -1, &on->prepared[i].statement, NULL) != SQLITE_OK)
                die("%s: %s", sql, sqlite3_errmsg(on->db));
        }
        if (on->prepared[i].sql == sql)
            return on->prepared[i].statement;
    }
    die("a workload has more than %d statements", SESSION_MAX_STATEMENTS);
}

int64_t connection_query(connection *on, const char *sql, const int64_t *values)
{
    sqlite3_stmt *statement = prepare_once(on, sql);
    for (int i = sqlite3_bind_parameter_count(statement); i > 0; i--)
        sqlite3_bind_int64(statement, i, values[i - 1]);
    if (on->session->transcript) {
        char *expanded = must_have(sqlite3_expanded_sql(statement));
        fprintf(on->session->transcript, "%s;\n", expanded);
        sqlite3_free(expanded);
    }
    int64_t last = 0;
    if (session_step_all(on->session, statement, &last) != SQLITE_OK)
        die("%s: %s", sql, sqlite3_errmsg(on->db));
    sqlite3_reset(statement);
    return last;
}
