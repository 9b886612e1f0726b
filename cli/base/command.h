/* What a subcommand is. Each lives in its own file, and has a row in main.c's table. */
#ifndef CLI_BASE_COMMAND_H
#define CLI_BASE_COMMAND_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Beside EXIT_SUCCESS and EXIT_FAILURE. The last two are the shell's. */
enum { EXIT_USAGE = 2, EXIT_CANNOT_RUN = 126, EXIT_NOT_FOUND = 127 };

#define COMMAND_MAX_OPTIONS 16

typedef struct command_option {
    const char *name;       /* without the dashes */
    const char *value;      /* its value's name in the help, or NULL for a flag */
    const char *help;       /* may have several lines */
    char letter;            /* a short form, or 0 */
    char *(*choices)(void); /* if not NULL, makes a last line for the help, which is freed */
} command_option;

typedef struct command command;

typedef struct given_option {
    const char *name, *value;
} given_option;

typedef struct command_arguments {
    const command *command;
    given_option *options; /* in the order given */
    size_t option_count;
    char **operands; /* ends with NULL */
    int operand_count;
} command_arguments;

struct command {
    const char *name;
    const char *summary;     /* one line, for the list of commands */
    const char *usage;       /* what follows the name */
    const char *description; /* no final newline, like the other texts */
    const char *example;
    command_option options[COMMAND_MAX_OPTIONS];
    int min_operands, max_operands;
    bool runs_program; /* the first operand ends the options, and any number may follow */
    int (*run)(const command_arguments *arguments); /* returns the exit status */
};

/* Parses the arguments after argv[0], answers --help and runs the command. Returns the exit
 * status, which is a failure if standard output could not be written. */
int command_execute(const command *chosen, int argc, char **argv);

/* The option's last value, "" for a flag, or NULL if it was not given. */
const char *option_value(const command_arguments *arguments, const char *name);

/* Every value that the option was given, in order. The result ends with NULL; free it. */
const char **option_values(const command_arguments *arguments, const char *name);

/* These print a usage error and return false for a bad value: return EXIT_USAGE then. */
bool parse_count(const char *name, const char *text, uint64_t min, uint64_t max, uint64_t *count);
bool parse_size(const char *name, const char *text, uint64_t *bytes);

/* Splits "2q,lru-k:k=3,history=0,clock" into policies: a key=value belongs to the policy before
 * it. Any list without '=' splits at each comma. The result ends with NULL; one free() frees it. */
char **split_list(const char *text, size_t *count);

/* Whether both paths lead to one existing file, as when an output would overwrite an input. */
bool is_same_file(const char *one, const char *other);

/* Print "bufpool: MESSAGE" on standard error, without control characters other than line ends. They
 * return EXIT_FAILURE and EXIT_USAGE. */
int command_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
int command_misused(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Prints the message and exits with a failure. */
#define die(...) exit(command_fail(__VA_ARGS__))

/* Returns `memory`, or exits with a message if it is NULL. */
void *must_have(void *memory) __attribute__((returns_nonnull));

/* As asprintf; exits when out of memory. */
char *text_format(const char *format, ...) __attribute__((format(printf, 1, 2), returns_nonnull));

#endif
