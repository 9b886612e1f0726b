/* bufpool run */
#include "cli/launch.h"

const command run_command = {
    .name = "run",
    .summary = "run a program with its SQLite on the pool",
    .usage = "[OPTION...] -- PROGRAM [ARGUMENT...]",
    .description =
        "Runs an unmodified program, and those that it starts, with bufpool's VFS, page cache\n"
        "and SQL tables. It must use the shared libsqlite3; a private copy of SQLite is reported\n"
        "and left alone. Each process has its own pool. Signals and the exit status are the\n"
        "program's; 126 means that it could not be run, and 127 that it was not found.",
    .example = "bufpool run --size 256M -- sqlite3 app.db 'SELECT * FROM bufpool_stats'",
    .options = {LAUNCH_OPTIONS},
    .min_operands = 1,
    .runs_program = true,
    .run = launch_program,
};
