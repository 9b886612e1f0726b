/* Starts an unmodified program with bufpool in its SQLite. */
#ifndef CLI_LAUNCH_H
#define CLI_LAUNCH_H

#include "cli/base/command.h"
#include "cli/base/policies.h"
#include "cli/observe/figures.h"

/* Rows for the options of a command that launches. */
/* clang-format off */
#define LAUNCH_OPTIONS                                                                             \
    {"size", "SIZE", "the pool's memory (default: $BUFPOOL_SIZE, or 64M)", 's'},                   \
    {"policy", "POLICY", "the policy (default: $BUFPOOL_POLICY), one of", 'p', policies_presented}
/* clang-format on */

/* Has `start` make the file of the option --output, and names it to the program in `variable`.
 * `start` returns its absolute path to free, or NULL having printed why. Returns an exit status. */
int launch_pass_output(const command_arguments *arguments, const char *variable,
                       char *(*start)(const char *path));

/* Replaces this process with the program in the operands, which so gets our signals and gives our
 * exit status. Pass it other settings with setenv first. Returns an exit status only on failure,
 * having printed why. */
int launch_program(const command_arguments *arguments);

/* Runs the program as a child that publishes its figures, and shows them to `report` once it has
 * ended. Then this process ends as the program did, by a signal or with the status returned. */
int launch_and_report(const command_arguments *arguments, void (*report)(const figures *all));

#endif
