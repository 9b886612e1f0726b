/* Options, help and error messages, the same for every subcommand. */
#include "cli/base/command.h"

#include "bufpool/bufpool.h"
#include "cli/base/printable.h"
#include "cli/base/progress.h"

#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define HELP_COLUMN 24
/* getopt_long's code for option 0; above every letter. */
#define FIRST_OPTION_CODE 256

static const command *running;

static void print_error(const char *format, va_list values)
{
    progress_clear();
    char *message;
    if (vasprintf(&message, format, values) < 0)
        message = NULL;
    fprintf(stderr, "%s: %s\n", program_invocation_short_name,
            message ? printable_lines(message) : "out of memory");
    free(message);
}

int command_fail(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    print_error(format, values);
    va_end(values);
    return EXIT_FAILURE;
}

/* A program that is a single command gives it no name. */
static void print_invocation(FILE *out)
{
    fputs(program_invocation_short_name, out);
    if (running && running->name)
        fprintf(out, " %s", running->name);
}

int command_misused(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    print_error(format, values);
    va_end(values);
    fputs("Try '", stderr);
    print_invocation(stderr);
    fputs(" --help'.\n", stderr);
    return EXIT_USAGE;
}

void *must_have(void *memory)
{
    if (!memory)
        exit(command_fail("out of memory"));
    return memory;
}

char *text_format(const char *format, ...)
{
    char *text;
    va_list values;
    va_start(values, format);
    int length = vasprintf(&text, format, values);
    va_end(values);
    return must_have(length < 0 ? NULL : text);
}

static int option_count(const command *chosen)
{
    int count = 0;
    while (count < COMMAND_MAX_OPTIONS && chosen->options[count].name)
        count++;
    return count;
}

static void print_indented(const char *text, int indent)
{
    for (; *text; text++) {
        putchar(*text);
        if (*text == '\n')
            printf("%*s", indent, "");
    }
    putchar('\n');
}

static void print_option(const command_option *option)
{
    int width = option->letter ? printf("  -%c, ", option->letter) : printf("      ");
    width += printf("--%s %s", option->name, option->value ? option->value : "");
    printf("%*s", width < HELP_COLUMN ? HELP_COLUMN - width : 1, "");
    print_indented(option->help, HELP_COLUMN);
    if (option->choices) {
        char *choices = option->choices();
        printf("%*s%s\n", HELP_COLUMN, "", choices);
        free(choices);
    }
}

static int print_help(const command *chosen)
{
    fputs("Usage: ", stdout);
    print_invocation(stdout);
    printf(" %s\n\n%s\n\nOptions:\n", chosen->usage, chosen->description);
    for (int i = 0; i < option_count(chosen); i++)
        print_option(&chosen->options[i]);
    print_option(&(command_option){.name = "help", .help = "show this help", .letter = 'h'});
    fputs("\nExample:\n  ", stdout);
    print_indented(chosen->example, 2);
    return EXIT_SUCCESS;
}

static int option_index(const command *chosen, int code)
{
    if (code >= FIRST_OPTION_CODE)
        return code - FIRST_OPTION_CODE;
    int index = 0;
    while (chosen->options[index].letter != code)
        index++;
    return index;
}

static void add_option(command_arguments *arguments, int code)
{
    const command *chosen = arguments->command;
    arguments->options = must_have(
        reallocarray(arguments->options, arguments->option_count + 1, sizeof(given_option)));
    arguments->options[arguments->option_count++] =
        (given_option){chosen->options[option_index(chosen, code)].name, optarg ? optarg : ""};
}

static int parse_and_run(command_arguments *arguments, int argc, char **argv)
{
    const command *chosen = arguments->command;
    struct option longs[COMMAND_MAX_OPTIONS + 2] = {{"help", no_argument, NULL, 'h'}};
    char letters[2 * COMMAND_MAX_OPTIONS + 4] = "";
    char *end = stpcpy(letters, chosen->runs_program ? "+:h" : ":h");
    for (int i = 0; i < option_count(chosen); i++) {
        const command_option *option = &chosen->options[i];
        longs[i + 1] =
            (struct option){option->name, option->value ? required_argument : no_argument, NULL,
                            FIRST_OPTION_CODE + i};
        if (option->letter)
            *end++ = option->letter;
        if (option->letter && option->value)
            *end++ = ':';
    }

    for (int code; (code = getopt_long(argc, argv, letters, longs, NULL)) != -1;) {
        if (code == 'h')
            return print_help(chosen);
        if (code == ':')
            return command_misused("option '%s' needs a value", argv[optind - 1]);
        if (code == '?' && optopt >= FIRST_OPTION_CODE)
            return command_misused("option '%s' takes no value", argv[optind - 1]);
        if (code == '?')
            return optopt ? command_misused("unknown option '-%c'", optopt)
                          : command_misused("unknown option '%s'", argv[optind - 1]);
        add_option(arguments, code);
    }

    arguments->operands = argv + optind;
    arguments->operand_count = argc - optind;
    if (arguments->operand_count < chosen->min_operands)
        return command_misused("missing argument: expected %s", chosen->usage);
    if (!chosen->runs_program && arguments->operand_count > chosen->max_operands)
        return command_misused("unexpected argument '%s'",
                               arguments->operands[chosen->max_operands]);
    return chosen->run(arguments);
}

int command_execute(const command *chosen, int argc, char **argv)
{
    running = chosen;
    command_arguments arguments = {.command = chosen};
    int status = parse_and_run(&arguments, argc, argv);
    free(arguments.options);
    progress_clear();
    if (fflush(stdout) != 0 || ferror(stdout))
        return command_fail("cannot write to standard output: %s", strerror(errno));
    return status;
}

const char *option_value(const command_arguments *arguments, const char *name)
{
    for (size_t i = arguments->option_count; i-- > 0;)
        if (strcmp(arguments->options[i].name, name) == 0)
            return arguments->options[i].value;
    return NULL;
}

const char **option_values(const command_arguments *arguments, const char *name)
{
    const char **values = must_have(calloc(arguments->option_count + 1, sizeof *values));
    size_t count = 0;
    for (size_t i = 0; i < arguments->option_count; i++)
        if (strcmp(arguments->options[i].name, name) == 0)
            values[count++] = arguments->options[i].value;
    return values;
}

bool parse_count(const char *name, const char *text, uint64_t min, uint64_t max, uint64_t *count)
{
    char *end;
    errno = 0;
    *count = strtoull(text, &end, 10);
    if (*text >= '0' && *text <= '9' && !*end && !errno && *count >= min && *count <= max)
        return true;
    command_misused("invalid --%s '%s': expected a whole number from %" PRIu64 " to %" PRIu64, name,
                    text, min, max);
    return false;
}

bool parse_size(const char *name, const char *text, uint64_t *bytes)
{
    if (bufpool_size_parse(text, bytes) == BUFPOOL_OK)
        return true;
    command_misused("--%s: %s", name, bufpool_error_message());
    return false;
}

char **split_list(const char *text, size_t *count)
{
    size_t slots = 2;
    for (const char *cursor = text; *cursor; cursor++)
        slots += *cursor == ',';
    char **items = must_have(calloc(1, slots * sizeof *items + strlen(text) + 1));
    char *copy = memcpy(items + slots, text, strlen(text) + 1);

    *count = 0;
    items[(*count)++] = copy + strspn(copy, " ");
    for (char *comma = strchr(copy, ','); comma; comma = strchr(comma + 1, ',')) {
        char *next = comma + 1;
        if (next[strcspn(next, ",:=")] != '=') {
            *comma = '\0';
            items[(*count)++] = next + strspn(next, " ");
        }
    }
    return items;
}

bool is_same_file(const char *one, const char *other)
{
    struct stat first, second;
    return stat(one, &first) == 0 && stat(other, &second) == 0 && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}
