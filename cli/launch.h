/* Starts an unmodified program with bufpool in its SQLite. */
#ifndef CLI_LAUNCH_H
#define CLI_LAUNCH_H

#include "cli/base/command.h"
#include "cli/base/policies.h"
#include "cli/observe/figures.h"

/* Rows for the options of a command that launches. */
/* clang-format off */
#define LAUNCH_OPTIONS                                                                             \
    {"size", "SIZE", "the pool's memory, such as 256M or 25%\n(default: $BUFPOOL_SIZE, or 64M)",   \
     's'},                                                                                         \
    {"policy", "POLICY", "the policy (default: $BUFPOOL_POLICY), one of", 'p', policies_presented}, \
    {"set", "NAME=VALUE", "any setting, such as checkpoint=background; may be repeated"}
/* clang-format on */

typedef struct launch_plan {
    /* For a command with the option --output. `start_output` makes that file, and returns its
     * absolute path to free, or NULL having printed why. The program finds it in the variable. */
    const char *output_variable;
    char *(*start_output)(const char *path);
    /* If not NULL, it is shown the figures that the program has published, once that has ended. */
    void (*report)(const figures *all);
} launch_plan;

/* Checks the settings, and runs the program in the operands. Pass it other settings with setenv
 * first. With no report this process becomes the program, and returns an exit status only on a
 * failure, having printed why. With one it stays, passes signals on, and ends as the program did:
 * by a signal or with the status returned. */
int launch_program(const command_arguments *arguments, const launch_plan *plan);

#endif
