/* bufpool check: opening verifies a segmented database's files, and SQLite verifies its pages. */
#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "cli/base/stored_database.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define STEPS_BETWEEN_PROGRESS 100000

static int compare_bytes(void *context, int left_size, const void *left, int right_size,
                         const void *right)
{
    (void)context;
    int order = memcmp(left, right, (size_t)(left_size < right_size ? left_size : right_size));
    return order ? order : left_size - right_size;
}

/* A stand-in lets the tables be opened, though their order cannot be checked with it. */
static void supply_collation(void *missing, sqlite3 *db, int encoding, const char *name)
{
    *(bool *)missing = true;
    sqlite3_create_collation(db, name, encoding, NULL, compare_bytes);
}

static int prepare_check(sqlite3 *db, const char *path, sqlite3_stmt **statement)
{
    bool missing = false;
    sqlite3_collation_needed(db, &missing, supply_collation);
    int code = sqlite3_prepare_v2(db, "PRAGMA integrity_check", -1, statement, NULL);
    if (missing || code == SQLITE_ERROR) {
        sqlite3_finalize(*statement);
        sqlite3_exec(db, "PRAGMA ignore_check_constraints = ON", NULL, NULL, NULL);
        code = sqlite3_prepare_v2(db, "PRAGMA quick_check", -1, statement, NULL);
        if (code == SQLITE_OK)
            command_fail("%s uses an application's own collation or function, so index contents "
                         "and CHECK constraints are not checked",
                         path);
    }
    sqlite3_collation_needed(db, NULL, NULL);
    return code;
}

static int show_progress(void *calls)
{
    progress_show("checking", ++*(uint64_t *)calls, 0);
    return 0;
}

static bool is_intact(sqlite3 *db, const char *path)
{
    sqlite3_stmt *statement = NULL;
    uint64_t calls = 0;
    bool intact = true;
    sqlite3_progress_handler(db, STEPS_BETWEEN_PROGRESS, show_progress, &calls);
    int code = prepare_check(db, path, &statement);
    if (code == SQLITE_OK)
        while ((code = sqlite3_step(statement)) == SQLITE_ROW) {
            const char *finding = must_have((void *)sqlite3_column_text(statement, 0));
            if (strcmp(finding, "ok") != 0) {
                command_fail("%s: %s", path, finding);
                intact = false;
            }
        }
    if (code != SQLITE_DONE)
        command_fail("%s: %s", path, stored_database_error(db));
    sqlite3_finalize(statement);
    sqlite3_progress_handler(db, 0, NULL, NULL);
    return intact && code == SQLITE_DONE;
}

static void print_summary(sqlite3 *db, const char *path)
{
    int64_t pages = stored_database_number(db, "PRAGMA page_count");
    int64_t page_size = stored_database_number(db, "PRAGMA page_size");
    int64_t segment_size = stored_database_number(db, "SELECT segment_size FROM bufpool_files");
    progress_clear();
    printf("%s: ok (%" PRId64 " pages of %" PRId64 " bytes, ", path, pages, page_size);
    if (segment_size > 0)
        printf("in segments of %" PRId64 " bytes)\n", segment_size);
    else
        puts("in a plain file)");
}

static int run_check(const command_arguments *arguments)
{
    const char *path = arguments->operands[0];
    sqlite3 *db = stored_database_read(path);
    if (!db)
        return EXIT_FAILURE;
    bool intact = is_intact(db, path);
    if (intact)
        print_summary(db, path);
    sqlite3_close(db);
    return intact ? EXIT_SUCCESS : EXIT_FAILURE;
}

const command check_command = {
    .name = "check",
    .summary = "verify a plain or segmented database",
    .usage = "DB",
    .description = "Verifies a segmented database's manifest and segments, then runs SQLite's\n"
                   "integrity check, which also works on a plain database. Names what is wrong\n"
                   "and exits with 1, or prints 'ok'. The database may be in use.",
    .example = "bufpool check app.db",
    .min_operands = 1,
    .max_operands = 1,
    .run = run_check,
};
