#include "cli/launch.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PRELOAD_NAME "libbufpool-preload.so"

/* Looks relative to the command first, so that an installed tree can be moved. */
static char *find_preload_library(void)
{
    static const char *const places[] = {".", "../lib/bufpool", "../lib",
#ifdef BUFPOOL_LIBDIR
                                         BUFPOOL_LIBDIR "/bufpool", BUFPOOL_LIBDIR
#endif
    };
    char *self = realpath("/proc/self/exe", NULL);
    const char *folder = self ? dirname(self) : "/usr/bin";
    char *found = NULL;
    for (size_t i = 0; !found && i < sizeof places / sizeof places[0]; i++) {
        char *path = text_format("%s/%s/" PRELOAD_NAME, *places[i] == '/' ? "" : folder, places[i]);
        found = realpath(path, NULL);
        free(path);
    }
    free(self);
    return found;
}

int launch_program(const command_arguments *arguments)
{
    if (option_value(arguments, "size"))
        setenv("BUFPOOL_SIZE", option_value(arguments, "size"), 1);
    if (option_value(arguments, "policy"))
        setenv("BUFPOOL_POLICY", option_value(arguments, "policy"), 1);
    char *library = find_preload_library();
    if (!library)
        return command_fail("cannot find " PRELOAD_NAME " beside this command or in ../lib");
    setenv("LD_PRELOAD", library, 1);
    free(library);

    execvp(arguments->operands[0], arguments->operands);
    int number = errno;
    command_fail("cannot run %s: %s", arguments->operands[0], strerror(number));
    return number == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}
