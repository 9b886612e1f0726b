/* bufpool trace: runs a program, and records its page requests. */
#include "bufpool/trace.h"
#include "cli/launch.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Leaves an empty file at `path`, and returns its absolute name: the program may change folder.
 * An earlier trace is unlinked, not truncated, as a process may still have it mapped. */
static char *start_afresh(const char *path)
{
    /* The recorder refuses a file that is not a trace, such as a database named by mistake. */
    if (trace_open(path) != BUFPOOL_OK) {
        command_fail("%s", bufpool_error_message());
        return NULL;
    }
    trace_close();
    char *absolute = realpath(path, NULL);
    int descriptor = absolute && unlink(absolute) == 0 ? creat(absolute, 0666) : -1;
    if (descriptor >= 0 && close(descriptor) == 0)
        return absolute;
    command_fail("cannot record to %s: %s", path, strerror(errno));
    free(absolute);
    return NULL;
}

static int run(const command_arguments *arguments)
{
    return launch_program(arguments, &(launch_plan){"BUFPOOL_TRACE", start_afresh, NULL});
}

const command trace_command = {
    .name = "trace",
    .summary = "run a program, and record which pages it asks for",
    .usage = "-o FILE [OPTION...] -- PROGRAM [ARGUMENT...]",
    .description =
        "Runs PROGRAM as 'bufpool run' does, and records the page requests of it and its children\n"
        "for 'bufpool simulate': 16 bytes each, with no page contents and no file names. FILE\n"
        "replaces an earlier trace, but nothing else.",
    .example = "bufpool trace -o app.trace -- sqlite3 app.db '.read queries.sql'",
    .options = {{"output", "FILE", "where to record", 'o'}, LAUNCH_OPTIONS},
    .min_operands = 1,
    .runs_program = true,
    .run = run,
};
