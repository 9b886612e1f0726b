/* bufpool top */
#include "bufpool/base/clock.h"
#include "cli/base/command.h"
#include "cli/observe/publishers.h"
#include "cli/observe/summary.h"

#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

/* Of each process. A file that is open is always listed. */
#define MOST_CLOSED_FILES 10

typedef struct sample {
    figures all;
    uint64_t time;
} sample;

static void keep_process(process_figures *process, void *context)
{
    figures *all = context;
    /* A child shows its parent's ledger between its fork and its exec. */
    for (size_t i = 0; i < all->process_count; i++)
        if (all->processes[i].id == process->id)
            return;
    all->processes =
        must_have(reallocarray(all->processes, all->process_count + 1, sizeof *process));
    all->processes[all->process_count++] = *process;
    *process = (process_figures){0};
}

static int busiest_first(const void *one, const void *other)
{
    const process_figures *a = one, *b = other;
    return a->counts.requests == b->counts.requests  ? (a->id > b->id) - (a->id < b->id)
           : a->counts.requests < b->counts.requests ? 1
                                                     : -1;
}

static sample take_sample(void)
{
    sample now = {.time = clock_nanoseconds()};
    publishers_visit(keep_process, &now.all);
    if (now.all.process_count)
        qsort(now.all.processes, now.all.process_count, sizeof *now.all.processes, busiest_first);
    return now;
}

static uint64_t requests_in(const figures *all, int process, const char *path)
{
    for (size_t i = 0; i < all->process_count; i++)
        for (size_t j = 0; all->processes[i].id == process && j < all->processes[i].file_count; j++)
            if (strcmp(all->processes[i].files[j].path, path) == 0)
                return all->processes[i].files[j].counts.requests;
    return 0;
}

static void add_rate(table *grid, uint64_t earlier, uint64_t requests, uint64_t nanoseconds)
{
    double added = (double)(requests >= earlier ? requests - earlier : requests);
    table_count(grid, (uint64_t)(added * (double)SECOND / (double)nanoseconds));
}

/* `before` is NULL if there are to be no rates. */
static void print_process(const process_figures *process, const sample *now, const sample *before,
                          FILE *out)
{
    fprintf(out, "%s (process %d)\n", process->name, process->id);
    table *grid = table_create(before ? "rrrrrrrl" : "rrrrrrl");
    table_cells(grid, before ? "open|requests|per s" : "open|requests");
    table_cells(grid, "hit rate|read|default|read|file");
    size_t closed = 0;
    for (size_t i = 0; i < process->file_count; i++) {
        const file_figures *file = &process->files[i];
        if (!file->connections && ++closed > MOST_CLOSED_FILES)
            continue;
        table_count(grid, file->connections);
        table_count(grid, file->counts.requests);
        if (before)
            add_rate(grid, requests_in(&before->all, process->id, file->path),
                     file->counts.requests, now->time - before->time);
        summary_cells(grid, file->counts.requests, file->counts.reads);
        summary_cells(grid, file->counts.requests, file->counts.default_reads);
        table_cell(grid, "%s", file->path);
    }
    table_print(grid, out);
    table_free(grid);
    if (closed > MOST_CLOSED_FILES)
        fprintf(out, "and %zu more closed files\n", closed - MOST_CLOSED_FILES);
    for (size_t i = 0; i < process->file_count; i++)
        if (process->files[i].note)
            fprintf(out, "Not pooled: %s: %s\n", process->files[i].path, process->files[i].note);
    summary_system_cache(process->counts, out);
    fputs("Size advice: ", out);
    summary_advise(process, out);
}

static void print_sample(const sample *now, const sample *before, FILE *out)
{
    if (!now->all.process_count)
        fputs("None of your processes publishes its figures.\n"
              "Start one with 'bufpool run --publish', or with BUFPOOL_PUBLISH=1.\n",
              out);
    for (size_t i = 0; i < now->all.process_count; i++) {
        if (i)
            fputc('\n', out);
        print_process(&now->all.processes[i], now, before, out);
    }
}

/* Replaces what the terminal shows, with as many lines as fit. Long ones wrap. */
static void redraw(const char *text)
{
    struct winsize window;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) != 0 || !window.ws_row || !window.ws_col)
        window = (struct winsize){.ws_row = 24, .ws_col = 80};
    const char *end = text;
    for (size_t rows = 0; *end;) {
        size_t length = strcspn(end, "\n");
        rows += length ? (length + window.ws_col - 1) / window.ws_col : 1;
        if (rows >= window.ws_row)
            break;
        end += length + 1;
    }
    printf("\033[H\033[J%.*s", (int)(end - text), text);
}

/* Until a signal, or the terminal's end. It changes none of the terminal's modes. */
static void watch(unsigned seconds)
{
    sample before = {0};
    do {
        if (before.time)
            sleep(seconds);
        sample now = take_sample();
        char *text = NULL;
        size_t size;
        FILE *screen = must_have(open_memstream(&text, &size));
        print_sample(&now, before.time ? &before : NULL, screen);
        fclose(screen);
        redraw(must_have(text));
        free(text);
        figures_free(&before.all);
        before = now;
    } while (fflush(stdout) == 0);
    figures_free(&before.all);
}

static int run(const command_arguments *arguments)
{
    const char *interval = option_value(arguments, "interval");
    const char *terminal = getenv("TERM");
    uint64_t seconds = 1;
    if (interval && !parse_count("interval", interval, 1, 3600, &seconds))
        return EXIT_USAGE;
    if (option_value(arguments, "once") || !isatty(STDOUT_FILENO) ||
        (terminal && strcmp(terminal, "dumb") == 0)) {
        sample now = take_sample();
        print_sample(&now, NULL, stdout);
        figures_free(&now.all);
    } else {
        watch((unsigned)seconds);
    }
    return EXIT_SUCCESS;
}

const command top_command = {
    .name = "top",
    .summary = "show the hit rates of your running programs",
    .usage = "[OPTION...]",
    .description =
        "Shows, for each database file, the hit rate and the pages read, and then the same as\n"
        "estimated for SQLite's default pager. It lists your own processes that were started by\n"
        "'bufpool run' with --publish or --stats, or that have the setting publish. On a terminal\n"
        "it goes on until Ctrl-C; otherwise it prints once.",
    .example = "bufpool run --publish -- python3 server.py &\nbufpool top",
    .options = {{"interval", "SECONDS", "the time between updates (default: 1)", 'i'},
                {"once", NULL, "print once, even on a terminal"}},
    .run = run,
};
