/* The command line of the writers' benchmark. */
#include "bench/writers/writers.h"

#include "cli/base/command.h"
#include "cli/workload/child.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>

static bool read_count(const command_arguments *arguments, const char *name, uint64_t most,
                       uint64_t *count)
{
    const char *text = option_value(arguments, name);
    return !text || parse_count(name, text, 1, most, count);
}

static int bench(const command_arguments *arguments)
{
    uint64_t rounds = 3, work = 100;
    if (!read_count(arguments, "rounds", MOST_ROUNDS, &rounds) ||
        !read_count(arguments, "work", 10000, &work))
        return EXIT_USAGE;
    const char *path = option_value(arguments, "markdown");
    FILE *markdown = path ? fopen(path, "w") : NULL;
    if (path && !markdown)
        die("cannot write %s: %s", path, strerror(errno));

    /* Static, since children that exit share what these hold. */
    static char *self;
    static writers_options options;
    self = must_have(realpath("/proc/self/exe", NULL));
    const char *folder = option_value(arguments, "folder");
    options = (writers_options){
        option_value(arguments, "cases"), option_value(arguments, "contenders"),
        text_format("%s/work.db", child_with_scratch_folder(folder ? folder : dirname(self))),
        (unsigned)rounds, (double)work / 100};

    for (int part = 0; part < 2; part++) {
        table *grid = part == 0 ? loads_run(&options) : contention_run(&options);
        if (table_text(grid, strlen(table_alignment(grid)))) {
            table_print(grid, stdout);
            puts("");
            if (markdown) {
                table_print_markdown(grid, markdown);
                fputs("\n", markdown);
            }
        }
        table_free(grid);
        fflush(NULL);
    }
    if (markdown && fclose(markdown) != 0)
        die("cannot write %s: %s", path, strerror(errno));
    return EXIT_SUCCESS;
}

static const command bench_command = {
    .usage = "[OPTION...]",
    .description =
        "Measures bulk loads and contending writers beside stock SQLite. The contenders\n"
        "are those of bufpool-bench. Other BUFPOOL_* variables apply as usual.",
    .example = "BUFPOOL_WRITE_QUEUE=0 bench-writers --cases 'saturated*'",
    .options =
        {
            {"cases", "NAME,...", "names or shell patterns (default: all)", 'c'},
            {"contenders", "C,...", "names or shell patterns (default: all)", 'w'},
            {"rounds", "N", "runs of each (default: 3)", 'r'},
            {"work", "PERCENT", "of the usual rows and seconds (default: 100)"},
            {"folder", "FOLDER", "for the databases (default: beside this program)"},
            {"markdown", "FILE", "also write the tables as Markdown"},
        },
    .run = bench,
};

int main(int argc, char **argv)
{
    return command_execute(&bench_command, argc, argv);
}
