/* The bufpool command: finds the subcommand. */
#include "bufpool/bufpool.h"
#include "cli/base/command.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

extern const command run_command, top_command, record_command, compare_command, trace_command,
    simulate_command, convert_command, check_command;

static const command *const commands[] = {&run_command,     &top_command,   &record_command,
                                          &compare_command, &trace_command, &simulate_command,
                                          &convert_command, &check_command};

#define COMMAND_COUNT (sizeof commands / sizeof commands[0])

static void print_overview(FILE *out)
{
    fputs("Usage: bufpool COMMAND [ARGUMENT...]\n\n"
          "One buffer pool for all of a process's SQLite connections.\n\nCommands:\n",
          out);
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        fprintf(out, "  %-10s %s\n", commands[i]->name, commands[i]->summary);
    fputs("\nOptions:\n"
          "  -h, --help     show this help; after a command, show that command's\n"
          "  -V, --version  show the version\n\n"
          "Example:\n  bufpool run --size 256M -- sqlite3 app.db\n",
          out);
}

static bool is_either(const char *word, const char *one, const char *other)
{
    return strcmp(word, one) == 0 || strcmp(word, other) == 0;
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        print_overview(stderr);
        return EXIT_USAGE;
    }
    if (is_either(argv[1], "--version", "-V")) {
        printf("bufpool %s\n", bufpool_version());
        return EXIT_SUCCESS;
    }
    if (argc > 2 && strcmp(argv[1], "help") == 0) {
        argv[1] = argv[2];
        argv[2] = "--help";
    }
    if (is_either(argv[1], "--help", "-h") || strcmp(argv[1], "help") == 0) {
        print_overview(stdout);
        return EXIT_SUCCESS;
    }
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        if (strcmp(argv[1], commands[i]->name) == 0)
            return command_execute(commands[i], argc - 1, argv + 1);
    return command_misused("unknown %s '%s'", argv[1][0] == '-' ? "option" : "command", argv[1]);
}
