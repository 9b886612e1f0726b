/* The benchmark's command line. */
#include "bench/bench.h"
#include "bench/chosen.h"

#include "cli/base/command.h"
#include "cli/base/output.h"
#include "cli/workload/child.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static const char *value_or(const command_arguments *arguments, const char *name, const char *usual)
{
    return option_value(arguments, name) ? option_value(arguments, name) : usual;
}

static bool read_options(const command_arguments *arguments, bench_options *options)
{
    uint64_t rounds;
    options->foreground = option_value(arguments, "foreground");
    options->entrants_named = option_value(arguments, "contenders");
    if (!parse_count("rounds", value_or(arguments, "rounds", options->foreground ? "1" : "3"), 1,
                     options->foreground ? 1 : BENCH_MAX_ROUNDS, &rounds) ||
        !parse_count("work", value_or(arguments, "work", "100"), 1, 100000,
                     &options->work_percent) ||
        !parse_size("database-size", value_or(arguments, "database-size", "100M"),
                    &options->database_bytes))
        return false;
    options->rounds = (unsigned)rounds;
    if (options->database_bytes < 2 << 20) {
        command_misused("--database-size: must be at least 2M");
        return false;
    }
    return true;
}

/* The databases and speedtest1 are beside this program, unless told otherwise. */
static void find_files(const command_arguments *arguments, bench_options *options)
{
    static char *self;
    self = must_have(realpath("/proc/self/exe", NULL));
    const char *home = dirname(self);
    options->speedtest = text_format("%s/speedtest1.so", home);
    options->cache_folder = option_value(arguments, "folder");
    if (!options->cache_folder)
        options->cache_folder = text_format("%s/bench-data", home);
    if (mkdir(options->cache_folder, 0777) != 0 && errno != EEXIST)
        die("cannot make %s: %s", options->cache_folder, strerror(errno));
    options->scratch_folder = child_with_scratch_folder(options->cache_folder);
}

static void show(table *grid, void (*print)(const table *, FILE *), FILE *out)
{
    print(grid, out);
    fputc('\n', out);
    fflush(out);
    table_free(grid);
}

static void markdown_write(const case_result *results, size_t count, FILE *out)
{
    show(summary_table(results, count), table_print_markdown, out);
    for (size_t i = 0; i < count; i++)
        show(case_table(&results[i]), table_print_markdown, out);
}

static void save(const char *path, void (*write)(const case_result *, size_t, FILE *),
                 const case_result *results, size_t count)
{
    if (!path)
        return;
    FILE *out = fopen(path, "w");
    if (out)
        write(results, count, out);
    if (!out || fclose(out) != 0)
        die("cannot write %s: %s", path, strerror(errno));
}

static int bench(const command_arguments *arguments)
{
    /* Static, since children that exit share what it holds. */
    static bench_options options;

    const char *cases = option_value(arguments, "cases");
    size_t count = 0;
    size_t entrants = 0;
    for (const bench_case *subject = bench_cases; subject->name; subject++) {
        count += is_chosen(subject->name, cases);
        if (option_value(arguments, "list"))
            puts(subject->name);
    }
    for (entrant who = 0; who < ENTRANT_COUNT; who++)
        entrants += options.entered[who] =
            is_chosen(entrant_names[who], option_value(arguments, "contenders"));
    if (option_value(arguments, "list"))
        return EXIT_SUCCESS;
    if (!read_options(arguments, &options))
        return EXIT_USAGE;
    if (count == 0 || entrants == 0)
        return command_misused("no %s has that name", count ? "contender" : "case");
    if (options.foreground && count * entrants > 1)
        return command_misused("--foreground takes one case and one contender");

    for (const char *const *name = (const char *[]){"markdown", "svg", NULL}; *name; name++)
        if (option_value(arguments, *name) && !output_is_writable(option_value(arguments, *name)))
            return EXIT_FAILURE;

    unsetenv("BUFPOOL_SIZE"); /* some cases give none */
    find_files(arguments, &options);
    /* Private memory would count in the peak of every later child. */
    case_result *results = child_shared_memory(count * sizeof *results);
    case_result *next = results;
    for (const bench_case *subject = bench_cases; subject->name; subject++) {
        if (is_chosen(subject->name, cases)) {
            case_run(subject, &options, next);
            show(case_table(next++), table_print, stdout);
        }
    }
    if (count > 1) {
        puts("The default pager's time for an operation, then speeds: above 1 is faster.\n"
             "Then how much more anonymous memory run's largest process takes than default's,\n"
             "and the share of run's misses that the system's cache serves.");
        show(summary_table(results, count), table_print, stdout);
    }
    save(option_value(arguments, "markdown"), markdown_write, results, count);
    save(option_value(arguments, "svg"), chart_write, results, count);
    return EXIT_SUCCESS;
}

static const command bench_command = {
    .usage = "[OPTION...]",
    .description = "Measures bufpool beside stock SQLite. The contenders:\n"
                   "  default    stock SQLite as it comes\n"
                   "  cache      stock, with the pool's memory as cache_size\n"
                   "  mmap       stock, with the whole file mapped\n"
                   "  load       the VFS alone, as by .load\n"
                   "  run        the VFS and the page cache, as by bufpool run\n"
                   "  segmented  as run, on the segmented layout\n"
                   "  2q, auto   as run: 2q without the advisor, and auto with it\n"
                   "Other BUFPOOL_* variables than the size apply as usual.",
    .example = "bufpool-bench --cases 'readers,zipf*' --contenders default,mmap,run --rounds 5\n"
               "perf record bufpool-bench -c scan -w run --foreground --work 1000",
    .options =
        {
            {"cases", "NAME,...", "names or shell patterns (default: all)", 'c'},
            {"contenders", "C,...", "names or shell patterns (default: all)", 'w'},
            {"rounds", "N", "runs of each (default: 3); thrice that in the briefest cases", 'r'},
            {"work", "PERCENT", "of a run's usual operations and time (default: 100)"},
            {"database-size", "S", "default: 100M; ten times that for the 1g cases"},
            {"foreground", NULL, "one run with no time limit, for a profiler"},
            {"folder", "FOLDER", "for the databases (default: bench-data beside this)"},
            {"markdown", "FILE", "also write the tables as Markdown"},
            {"svg", "FILE", "also write a chart"},
            {"list", NULL, "list the cases"},
        },
    .run = bench,
};

int main(int argc, char **argv)
{
    return command_execute(&bench_command, argc, argv);
}
