/* bufpool run */
#include "cli/launch.h"
#include "cli/observe/summary.h"

#include <stdlib.h>

static int run(const command_arguments *arguments)
{
    if (option_value(arguments, "publish"))
        setenv("BUFPOOL_PUBLISH", "1", 1);
    return launch_program(
        arguments,
        &(launch_plan){.report = option_value(arguments, "stats") ? summary_print : NULL});
}

const command run_command = {
    .name = "run",
    .summary = "run a program with its SQLite on the pool",
    .usage = "[OPTION...] -- PROGRAM [ARGUMENT...]",
    .description =
        "Runs an unmodified program, and those that it starts, with bufpool's VFS, page cache\n"
        "and SQL tables. It must use the shared libsqlite3; a private copy of SQLite is reported\n"
        "and left alone. Each process has its own pool. Signals and the exit status are the\n"
        "program's; 126 means that it could not be run, and 127 that it was not found.",
    .example = "bufpool run --stats --set checkpoint=background -- python3 app.py",
    .options =
        {LAUNCH_OPTIONS,
         {"stats", NULL,
          "at exit, print the hit rate beside an estimate for SQLite's\ndefault pager, where "
          "the time went, and what would help"},
         {"publish", NULL, "show those figures to 'bufpool top', as --stats also does"}},
    .min_operands = 1,
    .runs_program = true,
    .run = run,
};
