/* bufpool record: runs a program, and records its statements. */
#include "cli/launch.h"
#include "vfs/record/recording.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define HEADER_LENGTH ((ssize_t)sizeof RECORDING_HEADER - 1)

/* Always a new file, so that nobody else has it open, whatever the old one allowed. */
static bool create_privately(const char *path)
{
    if (unlink(path) != 0 && errno != ENOENT)
        return false;
    int descriptor = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (descriptor < 0)
        return false;
    bool is_ready = fchmod(descriptor, S_IRUSR | S_IWUSR) == 0 &&
                    write(descriptor, RECORDING_HEADER, HEADER_LENGTH) == HEADER_LENGTH;
    return close(descriptor) == 0 && is_ready;
}

/* Returns the file's absolute name, since the program may change folder, or NULL. */
static char *start_afresh(const char *path)
{
    struct stat file;
    const char *refusal = NULL;
    bool exists = lstat(path, &file) == 0;
    if (exists && !S_ISREG(file.st_mode))
        refusal = "not a regular file";
    else if (exists && file.st_size && !recording_is_at(path))
        refusal = "it holds something other than a recording";
    char *absolute = !refusal && create_privately(path) ? realpath(path, NULL) : NULL;
    if (!absolute)
        command_fail("cannot record to %s: %s", path, refusal ? refusal : strerror(errno));
    return absolute;
}

static void report(const figures *all)
{
    unsigned long long lost = all->header.troubles[TROUBLE_LOST];
    unsigned long long taken = all->header.troubles[TROUBLE_HOOK_TAKEN];
    unsigned long long rounded = all->header.troubles[TROUBLE_ROUNDED];
    const char *path = getenv(RECORDING_VARIABLE);
    struct stat file;
    if (lost)
        command_fail("the recording lacks %llu statement%s: %s", lost, lost == 1 ? "" : "s",
                     strerror(all->header.last_error));
    if (taken)
        command_fail("the program set its own trace hook on %llu connection%s, and what it ran "
                     "there afterwards is not recorded",
                     taken, taken == 1 ? "" : "s");
    if (rounded)
        command_fail("the parameters of %llu statement%s could not be read exactly: floats have 15 "
                     "digits, and text ends at a NUL",
                     rounded, rounded == 1 ? "" : "s");
    if (!lost && !taken && path && stat(path, &file) == 0 && file.st_size == HEADER_LENGTH)
        command_fail("no statement was recorded");
}

static int run(const command_arguments *arguments)
{
    return launch_program(arguments, &(launch_plan){RECORDING_VARIABLE, start_afresh, report});
}

const command record_command = {
    .name = "record",
    .summary = "run a program, and record its SQL for 'bufpool compare'",
    .usage = "-o FILE [OPTION...] -- PROGRAM [ARGUMENT...]",
    .description =
        "Runs PROGRAM as 'bufpool run' does, and records the statements of it and its children,\n"
        "with their parameters and connections. FILE holds the program's data, so only you can\n"
        "read it. It replaces an earlier recording, but nothing else. Copy the database first:\n"
        "the replay should start where the program did.",
    .example = "sqlite3 app.db '.backup before.db'\n"
               "bufpool record -o workload.sql -- python3 app.py\n"
               "bufpool compare before.db workload.sql",
    .options = {{"output", "FILE", "where to record", 'o'}, LAUNCH_OPTIONS},
    .min_operands = 1,
    .runs_program = true,
    .run = run,
};
