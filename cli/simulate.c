/* bufpool simulate: replays a trace through the pool's policies. */
#include "cli/base/command.h"
#include "cli/base/json.h"
#include "cli/base/output.h"
#include "cli/base/policies.h"
#include "cli/base/progress.h"
#include "cli/simulate/html.h"
#include "cli/simulate/quoting.h"
#include "cli/simulate/replay.h"
#include "cli/simulate/trace_file.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define MOST_PAGES 2000000000
#define MOST_CHOICES 1000
#define KEPT_BATCH 65536

/* Replays are in the order of the output: each size of the first policy, then of the next. */
typedef struct simulation {
    trace_source trace;
    char **policies;
    uint64_t sizes[MOST_CHOICES];
    size_t policy_count, size_count;
    bool has_optimum;
    replay *replays;
    requests list;
    uint64_t request_count;
} simulation;

static size_t replay_count(const simulation *self)
{
    return self->policy_count * self->size_count;
}

static const char *policy_of(const simulation *self, size_t index)
{
    return self->policies[index / self->size_count];
}

static uint64_t pages_of(const simulation *self, size_t index)
{
    return self->sizes[index % self->size_count];
}

static bool is_optimum(const char *policy)
{
    return strcmp(policy, REPLAY_OPTIMUM) == 0;
}

static bool parse_sizes(simulation *self, const char *text)
{
    if (!text) {
        command_misused("--pages is required");
        return false;
    }
    char **items = split_list(text, &self->size_count);
    bool good = self->size_count <= MOST_CHOICES;
    if (!good)
        command_misused("--pages takes at most %d sizes", MOST_CHOICES);
    for (size_t i = 0; good && i < self->size_count; i++)
        good = parse_count("pages", items[i], 1, MOST_PAGES, &self->sizes[i]);
    free(items);
    return good;
}

static bool parse_policies(simulation *self, const char *text)
{
    char *all = policies_registered();
    self->policies = split_list(text ? text : all, &self->policy_count);
    free(all);
    if (self->policy_count > MOST_CHOICES) {
        command_misused("--policy takes at most %d policies", MOST_CHOICES);
        return false;
    }
    for (char **policy = self->policies; *policy; policy++) {
        self->has_optimum |= is_optimum(*policy);
        if (!is_optimum(*policy) && bufpool_policy_check(*policy) != BUFPOOL_OK) {
            command_misused("%s%s", bufpool_error_message(),
                            strchr(*policy, ':') ? "" : ", " REPLAY_OPTIMUM);
            return false;
        }
    }
    return true;
}

static bool parse_column(column_choice *column, const char *text)
{
    if (!text || text[strspn(text, "-0123456789")]) {
        column->name = text;
        return true;
    }
    uint64_t number;
    bool good = parse_count("column", text, 1, ROWS_LONGEST, &number);
    column->number = number;
    return good;
}

static bool parse_format(trace_source *trace, const char *text)
{
    static const char *const names[FORMAT_COUNT] = {[FORMAT_TEXT] = "text",
                                                    [FORMAT_ARC] = "arc",
                                                    [FORMAT_MSR] = "msr",
                                                    [FORMAT_ORACLE_GENERAL] = "oracle-general"};
    for (trace_format format = FORMAT_TEXT; text && format < FORMAT_COUNT; format++)
        if (strcmp(text, names[format]) == 0)
            trace->format = format;
    if (text && !trace->format)
        command_misused("invalid --format '%s': expected arc, msr, oracle-general or text", text);
    else if (trace->format > FORMAT_TEXT && (trace->column.name || trace->column.number))
        command_misused("--format %s has its own columns: leave out --column", text);
    else
        return true;
    return false;
}

/* This command line, with standard input for its trace. */
static char *piped_command(const command_arguments *arguments)
{
    char *word = quote_for_shell(program_invocation_name);
    char *line = text_format("%s simulate -", word);
    free(word);
    for (const command_option *option = arguments->command->options; option->name; option++) {
        const char *value = option_value(arguments, option->name);
        if (!value)
            continue;
        word = quote_for_shell(value);
        char *longer = option->value ? text_format("%s --%s %s", line, option->name, word)
                                     : text_format("%s --%s", line, option->name);
        free(word);
        free(line);
        line = longer;
    }
    return line;
}

static void play_batch(void *context, const requests *list, size_t first)
{
    simulation *self = context;
    self->request_count += list->count - first;
    for (size_t i = 0; i < replay_count(self); i++)
        if (!is_optimum(policy_of(self, i)))
            replay_play(&self->replays[i], list, first, list->count);
}

static void play_kept(simulation *self)
{
    requests part = self->list;
    for (size_t first = 0; first < self->list.count; first = part.count) {
        progress_show("replaying", first, self->list.count);
        part.count = self->list.count - first < KEPT_BATCH ? self->list.count : first + KEPT_BATCH;
        play_batch(self, &part, first);
    }
}

static void play_optimum(simulation *self)
{
    uint32_t *next_uses = optimum_next_uses(&self->list);
    for (size_t i = 0; i < replay_count(self); i++) {
        if (!is_optimum(policy_of(self, i)))
            continue;
        progress_show("finding the optimum", i % self->size_count, self->size_count);
        replay *one = &self->replays[i];
        replay_start(one, REPLAY_OPTIMUM, pages_of(self, i), next_uses, self->list.count);
        replay_play(one, &self->list, 0, self->list.count);
        replay_finish(one);
    }
    free(next_uses);
}

/* All the pool's policies run side by side, so the trace may be a pipe. A trace that is kept is
 * read to its end first. */
static bool play(simulation *self, bool keep)
{
    self->replays = must_have(calloc(replay_count(self), sizeof *self->replays));
    for (size_t i = 0; i < replay_count(self); i++)
        if (!is_optimum(policy_of(self, i)))
            replay_start(&self->replays[i], policy_of(self, i), pages_of(self, i), NULL, 0);
    bool good = requests_read(&self->list, &self->trace, keep, keep ? NULL : play_batch, self);
    if (good && keep)
        play_kept(self);
    for (size_t i = 0; i < replay_count(self); i++)
        replay_finish(&self->replays[i]);
    if (good && self->has_optimum)
        play_optimum(self);
    progress_clear();
    return good;
}

static void print_json(const simulation *self)
{
    for (size_t i = 0; i < replay_count(self); i++) {
        printf("%s\n  {\"policy\": ", i ? "," : "[");
        json_string(stdout, policy_of(self, i));
        printf(", \"pages\": %" PRIu64 ", \"requests\": %" PRIu64 ", \"misses\": %" PRIu64 "}",
               pages_of(self, i), self->request_count, self->replays[i].misses);
    }
    puts("\n]");
}

/* Rows of one size stand together, since those are what a reader compares. */
static table *tabulate(const simulation *self)
{
    table *grid = table_create("lrrrr");
    table_cells(grid, "policy|pages|requests|misses|miss ratio");
    for (size_t size = 0; size < self->size_count; size++) {
        for (size_t i = size; i < replay_count(self); i += self->size_count) {
            table_cell(grid, "%s", policy_of(self, i));
            table_count(grid, pages_of(self, i));
            table_count(grid, self->request_count);
            table_count(grid, self->replays[i].misses);
            table_cell(grid, "%.4f", (double)self->replays[i].misses / (double)self->request_count);
        }
    }
    return grid;
}

static bool publish(const simulation *self, bool as_json, const char *html_path)
{
    table *grid = tabulate(self);
    if (as_json)
        print_json(self);
    else
        table_print(grid, stdout);
    fflush(stdout);
    simulation_page page = {
        .title = strcmp(self->trace.path, "-") ? basename(self->trace.path) : "standard input",
        .trace = &self->list,
        .policies = self->policies,
        .policy_count = self->policy_count,
        .sizes = self->sizes,
        .size_count = self->size_count,
        .results = grid,
    };
    bool good = !html_path || simulation_write_html(&page, html_path);
    table_free(grid);
    return good;
}

static int run(const command_arguments *arguments)
{
    const char *html_path = option_value(arguments, "html");
    simulation self = {.trace.path = arguments->operands[0]};
    if (html_path && is_same_file(html_path, self.trace.path))
        return command_misused("--html would overwrite the trace %s", self.trace.path);

    char *piped = piped_command(arguments);
    self.trace.piped_command = piped;
    int status = EXIT_USAGE;
    if (parse_column(&self.trace.column, option_value(arguments, "column")) &&
        parse_format(&self.trace, option_value(arguments, "format")) &&
        parse_sizes(&self, option_value(arguments, "pages")) &&
        parse_policies(&self, option_value(arguments, "policy"))) {
        bool keep = self.has_optimum || html_path;
        bool good = (!html_path || output_is_writable(html_path)) &&
                    requests_check(&self.trace, keep) && play(&self, keep) &&
                    publish(&self, option_value(arguments, "json") != NULL, html_path);
        status = good ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    requests_free(&self.list);
    free(piped);
    free(self.replays);
    free(self.policies);
    return status;
}

const command simulate_command = {
    .name = "simulate",
    .summary = "replay a trace through the policies, and count their misses",
    .usage = "TRACE --pages N[,N...] [OPTION...]",
    .description =
        "Replays TRACE through the pool's own policy code, from an empty pool. TRACE comes from\n"
        "'bufpool trace', is text with a page number in each line, or has a --format. It may\n"
        "be gzipped, and '-' is standard input. Only opt and --html keep it in memory.",
    .example = "bufpool simulate app.trace --pages 1000,5000 --policy lru,auto,opt\n"
               "bufpool simulate disk.csv --column block --pages 1000\n"
               "bufpool simulate web_0.csv.gz --format msr --pages 100000",
    .options =
        {
            {"pages", "N[,N...]", "the pool sizes, in pages", 'n'},
            {"policy", "P[,P...]",
             "the pool's policies, or opt for Belady's optimum\n(default: all but opt)", 'p'},
            {"column", "NAME|NUMBER",
             "where the page number is, in CSV or other delimited text;\nthe first column is 1",
             'c'},
            {"format", "FORMAT",
             "arc: a first block and a count in each row\n"
             "msr: MSR Cambridge's ranges of bytes, as 4 KiB pages\n"
             "oracle-general: libCacheSim's binary records\n"
             "text: a page number in each row",
             'f'},
            {"json", NULL, "print an array of {policy, pages, requests, misses}", 0},
            {"html", "FILE", "also write a page with miss-ratio curves", 0},
        },
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
