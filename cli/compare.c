/* bufpool compare */
#include "bufpool/base/memory_limit.h"
#include "bufpool/base/size.h"
#include "bufpool/store/manifest.h"
#include "cli/base/command.h"
#include "cli/base/policies.h"
#include "cli/base/printable.h"
#include "cli/base/size_warning.h"
#include "cli/compare/comparison.h"
#include "cli/workload/child.h"
#include "vfs/process/lifetime.h"
#include "vfs/process/settings.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define MOST_OPERATIONS 100000000
#define LEAST_GENERATED_BYTES (UINT64_C(1) << 20)
#define MOST_GENERATED_BYTES (UINT64_C(64) << 30)

/* The option's value, or else the environment variable's, or else `usual`. */
static const char *setting(const command_arguments *arguments, const char *option,
                           const char *variable, const char *usual)
{
    const char *value = option_value(arguments, option);
    if (value)
        return value;
    value = variable ? getenv(variable) : NULL;
    return value && *value ? value : usual;
}

static bool refuse(const char *option, const char *reason)
{
    command_misused("--%s: %s", option, reason);
    return false;
}

/* In a child, since it creates the pool, which the default pager's process must not inherit. */
static void check_settings(void *size)
{
    if (lifetime_start() != BUFPOOL_OK)
        exit(command_misused("%s", bufpool_error_message()));
    if (settings_set("size", size) != BUFPOOL_OK)
        exit(command_misused("--%s", bufpool_error_message()));
}

static bool read_pool_options(const command_arguments *arguments, comparison *self)
{
    char usual[24];
    snprintf(usual, sizeof usual, "%" PRIu64, pool_size_default(memory_limit()));
    const char *size = setting(arguments, "size", "BUFPOOL_SIZE", self->database ? usual : "10M");
    if (size_or_share_parse(size, &self->memory_bytes) != BUFPOOL_OK)
        return refuse("size", bufpool_error_message());
    char *all = policies_presented();
    self->policies =
        split_list(setting(arguments, "policy", "BUFPOOL_POLICY", all), &self->policy_count);
    free(all);
    for (size_t i = 0; i < self->policy_count; i++)
        if (bufpool_policy_check(self->policies[i]) != BUFPOOL_OK)
            return refuse("policy", bufpool_error_message());

    /* Every run is given the first two. The others would carry over from one run to the next. */
    unsetenv("BUFPOOL_SIZE");
    unsetenv("BUFPOOL_POLICY");
    unsetenv("BUFPOOL_TRACE");
    unsetenv("BUFPOOL_WARM_START");
    child_run(check_settings, (void *)size);
    size_warning(size);
    self->pcache_only = option_value(arguments, "pcache-only");
    return true;
}

static bool read_count(const command_arguments *arguments, const char *option, unsigned most,
                       unsigned *value)
{
    const char *text = option_value(arguments, option);
    uint64_t count = *value;
    if (text && !parse_count(option, text, 1, most, &count))
        return false;
    *value = (unsigned)count;
    return true;
}

static bool read_database_options(const command_arguments *arguments, comparison *self)
{
    const char *segments = option_value(arguments, "segment-size");
    if (segments && self->pcache_only)
        return refuse("segment-size", "the page cache alone cannot open a segmented database");
    if (segments && segment_size_parse(segments, &self->segment_size) != BUFPOOL_OK)
        return refuse("segment-size", bufpool_error_message());

    static const char *const builtin_only[] = {"database-size", "operations", "save"};
    for (size_t i = 0; i < sizeof builtin_only / sizeof builtin_only[0]; i++)
        if (self->database && option_value(arguments, builtin_only[i]))
            return refuse(builtin_only[i], "only for a built-in workload");
    static const char *const script_only[] = {"load", "recorded"};
    for (size_t i = 0; i < sizeof script_only / sizeof script_only[0]; i++)
        if (!self->database && option_value(arguments, script_only[i]))
            return refuse(script_only[i], "not for a built-in workload");
    if (!parse_size("database-size", setting(arguments, "database-size", NULL, "100M"),
                    &self->generate_bytes))
        return false;
    if (self->generate_bytes < LEAST_GENERATED_BYTES || self->generate_bytes > MOST_GENERATED_BYTES)
        return refuse("database-size", "must be from 1M to 64G");
    return true;
}

static bool read_script(const command_arguments *arguments, comparison *self)
{
    if (strcmp(self->database, "-") == 0 && strcmp(arguments->operands[1], "-") == 0) {
        command_misused("the database and the workload cannot both be standard input");
        return false;
    }
    self->script = script_load(arguments->operands[1]);
    self->extensions = option_values(arguments, "load");
    self->recorded_as = option_value(arguments, "recorded");
    if (self->recorded_as && !self->script.recorded)
        return refuse("recorded", "only for a workload from `bufpool record`");
    if (self->connections && self->script.recorded)
        return refuse("connections", "a recording has its own connections");
    return true;
}

static int list_workloads(void)
{
    table *grid = table_create("ll");
    for (const workload *const *work = builtin_workloads; *work; work++) {
        table_cell(grid, "%s", (*work)->name);
        table_cell(grid, "%s", (*work)->summary);
    }
    table_print(grid, stdout);
    table_free(grid);
    return EXIT_SUCCESS;
}

static int present(const comparison *self, bool as_json)
{
    char *title = comparison_title(self);
    char *conditions = comparison_conditions(self);
    table *grid = comparison_table(self);
    const outcome *dissenter = comparison_dissenter(self);
    if (as_json) {
        comparison_print_json(self);
    } else {
        printf("%s\n%s\n\n", printable_line(title), conditions);
        table_print(grid, stdout);
        char *legend = comparison_legend(self);
        printf("\n%s\n", legend);
        free(legend);
        if (!dissenter)
            puts("The rows agree.");
    }
    fflush(stdout);

    int status = EXIT_SUCCESS;
    if (dissenter) {
        status = command_fail("the rows do not agree: %s differs from the default pager's first "
                              "run at %s %" PRIu64 " of %s",
                              dissenter->label, self->database ? "line" : "operation",
                              dissenter->figures.differs_at, self->work.name);
    } else if (self->html && !comparison_write_html(self, self->html)) {
        status = EXIT_FAILURE;
    }
    table_free(grid);
    free(conditions);
    free(title);
    return status;
}

static int compare(const command_arguments *arguments)
{
    /* Static, since children that exit share what it holds. */
    static comparison self;

    if (option_value(arguments, "list"))
        return list_workloads();
    if (arguments->operand_count == 0)
        return command_misused("missing argument: expected %s", arguments->command->usage);
    const char *first = arguments->operands[0];
    if (arguments->operand_count == 2)
        self.database = first;
    else if (!builtin_find(first))
        return command_misused("'%s' is not a built-in workload (--list shows them); after a "
                               "database, give a file of SQL",
                               first);
    unsigned operations = 0;
    if (!read_pool_options(arguments, &self) || !read_database_options(arguments, &self) ||
        !read_count(arguments, "operations", MOST_OPERATIONS, &operations) ||
        !read_count(arguments, "connections", SESSION_MAX_CONNECTIONS, &self.connections) ||
        !read_count(arguments, "rounds", COMPARISON_MAX_ROUNDS, &self.rounds))
        return EXIT_USAGE;
    if (self.database && !read_script(arguments, &self))
        return EXIT_USAGE;
    if (!self.database)
        self.work = *builtin_find(first);
    if (option_value(arguments, "save") && (self.work.reconnects || self.work.processes))
        return command_misused("--save: %s %s, which a file of SQL cannot express", first,
                               self.work.reconnects ? "opens a connection for each request"
                                                    : "runs in several processes");
    if (operations)
        self.work.operations = operations;
    self.html = option_value(arguments, "html");
    self.save_folder = option_value(arguments, "save");
    comparison_prepare(&self);
    if (self.save_folder) {
        comparison_save(&self);
        return EXIT_SUCCESS;
    }
    comparison_run(&self);
    return present(&self, option_value(arguments, "json"));
}

const command compare_command = {
    .name = "compare",
    .summary = "compare the pool with SQLite's default pager on a workload",
    .usage = "[OPTION...] {DATABASE WORKLOAD.sql | BUILT-IN}",
    .description =
        "Runs a workload on the default pager, as it ships, at equal memory and with\n"
        "mmap_size, and on each policy, and checks that the rows agree. DATABASE may also be a\n"
        ".dump, or absent for a new one. WORKLOAD.sql is SQL, a log with a statement on each\n"
        "line, or a file from `bufpool record`, whose processes are replayed as processes.\n"
        "It works on copies in $TMPDIR, and changes no input. A built-in workload generates\n"
        "its own database.",
    .example = "bufpool compare app.db queries.sql --size 10M --policy 2q,lru --connections 4\n"
               "bufpool compare zipf-scan",
    .options =
        {
            {"size", "SIZE",
             "each process's memory, such as 256M or 25%\n(default: 64M; 10M for a built-in)", 's'},
            {"policy", "P,...", "the policies; by default", 'p', policies_presented},
            {"connections", "N", "take turns, each with a statement or a transaction", 'c'},
            {"load", "FILE", "load an extension (FILE or FILE:ENTRY); may be repeated"},
            {"recorded", "PATH", "the database in a recording that DATABASE is a copy of"},
            {"pcache-only", NULL, "compare the page cache alone, by SQLite's own counters"},
            {"segment-size", "S", "run bufpool on a segmented copy"},
            {"rounds", "N", "runs of each, for the median time (default: 3 if quick)"},
            {"json", NULL, "print JSON"},
            {"html", "FILE", "also write a report with miss-ratio curves"},
            {"list", NULL, "list the built-in workloads"},
            {"database-size", "S", "of a built-in workload's database (default: 100M)"},
            {"operations", "N", "run a built-in workload for this many"},
            {"save", "FOLDER", "only write a built-in's database and SQL there"},
        },
    .max_operands = 2,
    .run = compare,
};
