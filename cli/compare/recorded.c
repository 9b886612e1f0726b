#include "cli/compare/recorded.h"

#include "cli/base/command.h"
#include "cli/base/printable.h"
#include "cli/workload/child.h"
#include "cli/workload/database.h"

#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MOST_LISTED 10

/* What speaks for a file, weakest first. The one with the most is taken, unless another ties. */
enum { HAS_STATEMENTS = 1, SAME_NAME = 2, SAME_TABLES = 4 };

typedef struct inquiry {
    const script *recording;
    const char *readable;
    unsigned char *evidence; /* for each file */
} inquiry;

static int notice_tables(void *uses_table, int action, const char *table, const char *column,
                         const char *schema, const char *trigger)
{
    (void)column, (void)schema, (void)trigger;
    if (action == SQLITE_PRAGMA)
        return SQLITE_DENY; /* many act when compiled */
    if (action == SQLITE_READ || action == SQLITE_INSERT || action == SQLITE_UPDATE ||
        action == SQLITE_DELETE)
        *(bool *)uses_table |= sqlite3_strnicmp(table, "sqlite_", (int)strlen("sqlite_")) != 0;
    return SQLITE_OK;
}

static void try_statements(void *context)
{
    const inquiry *self = context;
    const script *recording = self->recording;
    uint32_t *files = must_have(calloc(recording->connection_count, sizeof *files));
    bool uses_table;
    sqlite3 *db = database_peek(self->readable);
    sqlite3_set_authorizer(db, notice_tables, &uses_table);
    for (size_t i = 0; i < recording->step_count; i++) {
        const step *next = &recording->steps[i];
        if (next->kind == STEP_OPEN)
            files[next->connection] = next->file;
        uint32_t file = next->kind == STEP_ATTACH ? next->file : files[next->connection];
        if (!step_is_statement(next) || file == SCRIPT_NO_FILE)
            continue;
        self->evidence[file] |= HAS_STATEMENTS;
        if (next->kind != STEP_SQL || (self->evidence[file] & SAME_TABLES))
            continue;
        sqlite3_stmt *statement;
        uses_table = false;
        if (sqlite3_prepare_v2(db, next->text, -1, &statement, NULL) == SQLITE_OK && uses_table)
            self->evidence[file] |= SAME_TABLES;
        sqlite3_finalize(statement);
    }
    sqlite3_close(db);
    free(files);
}

static _Noreturn void ask_which(const script *recording, const char *database)
{
    command_fail("cannot tell which database of %s is %s; give --recorded with one of:",
                 recording->name, database);
    for (uint32_t i = 0; i < recording->file_count && i < MOST_LISTED; i++)
        fprintf(stderr, "  %s\n", printable_line(recording->files[i]));
    if (recording->file_count > MOST_LISTED)
        fprintf(stderr, "  and %u more\n", recording->file_count - MOST_LISTED);
    exit(EXIT_FAILURE);
}

uint32_t recorded_file(const script *recording, const char *database, const char *readable,
                       const char *chosen)
{
    if (recording->file_count == 0)
        die("%s has no connection to a database file", recording->name);
    const char *wanted = chosen ? chosen : database;
    unsigned char *evidence = child_shared_memory(recording->file_count);
    if (!chosen)
        child_run(try_statements, &(inquiry){recording, readable, evidence});

    uint32_t best = 0;
    bool tied = false;
    for (uint32_t i = 0; i < recording->file_count; i++) {
        const char *path = recording->files[i];
        if (strcmp(path, wanted) == 0 || is_same_file(path, wanted))
            return i;
        if (strcmp(basename(path), basename(wanted)) == 0)
            evidence[i] |= SAME_NAME;
        if (evidence[i] > evidence[best]) {
            best = i;
            tied = false;
        } else if (i != best && evidence[i] == evidence[best]) {
            tied = true;
        }
    }
    if (tied || !evidence[best])
        ask_which(recording, wanted);
    return best;
}
