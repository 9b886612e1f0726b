/* bufpool check: opening verifies a segmented database's files, and SQLite verifies its pages. */
#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "cli/base/stored_database.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool is_intact(sqlite3 *db, const char *path)
{
    sqlite3_stmt *statement = NULL;
    bool intact = true, is_partial;
    int code = stored_database_prepare_check(db, "integrity_check", &statement, &is_partial);
    if (code == SQLITE_OK && is_partial)
        command_fail("%s uses an application's own collation or function, so index contents and "
                     "CHECK constraints are not checked",
                     path);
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
