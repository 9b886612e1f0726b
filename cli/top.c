/* bufpool top */
#include "bufpool/base/clock.h"
#include "cli/base/command.h"
#include "cli/observe/export.h"
#include "cli/observe/summary.h"

#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

/* Of each service. A file that is open is always listed. */
#define MOST_CLOSED_FILES 10

/* `interval` is the time since the last sample, or 0 if there are to be no rates. */
static void print_service(const service *each, uint64_t interval, FILE *out)
{
    const process_figures *sum = &each->sum;
    if (each->worker_count == 1)
        fprintf(out, "%s (process %d)\n", sum->name, each->workers->id);
    else
        fprintf(out, "%s (%zu processes, from %d)\n", sum->name, each->worker_count,
                each->workers->id);
    table *grid = table_create(interval ? "rrrrrrrl" : "rrrrrrl");
    table_cells(grid, interval ? "open|requests|per s" : "open|requests");
    table_cells(grid, "hit rate|read|default|read|file");
    size_t closed = 0;
    for (size_t i = 0; i < sum->file_count; i++) {
        const file_figures *file = &sum->files[i];
        if (!file->connections && ++closed > MOST_CLOSED_FILES)
            continue;
        table_count(grid, file->connections);
        table_count(grid, file->counts.requests);
        if (interval)
            table_count(grid,
                        (uint64_t)((double)file->new_requests * (double)SECOND / (double)interval));
        summary_cells(grid, file->counts.requests, file->counts.reads);
        summary_cells(grid, file->counts.requests, file->counts.default_reads);
        table_cell(grid, "%s", file->path);
    }
    table_print(grid, out);
    table_free(grid);
    if (closed > MOST_CLOSED_FILES)
        fprintf(out, "and %zu more closed files\n", closed - MOST_CLOSED_FILES);
    summary_diagnose(sum, out);
}

static void print_sample(const services *now, uint64_t interval, FILE *out)
{
    if (!now->count)
        fputs("None of your processes publishes its figures.\n"
              "Start one with 'bufpool run --publish', or with BUFPOOL_PUBLISH=1.\n"
              "If it is running, send it a request, and run top as the user that started it.\n",
              out);
    for (size_t i = 0; i < now->count; i++) {
        if (i)
            fputc('\n', out);
        print_service(&now->list[i], interval, out);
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
static void watch(unsigned seconds, bool apart)
{
    services before = {0};
    do {
        if (before.time)
            sleep(seconds);
        services now = services_sample(apart, &before);
        char *text = NULL;
        size_t size;
        FILE *screen = must_have(open_memstream(&text, &size));
        print_sample(&now, before.time ? now.time - before.time : 0, screen);
        fclose(screen);
        redraw(must_have(text));
        free(text);
        services_free(&before);
        before = now;
    } while (fflush(stdout) == 0);
    services_free(&before);
}

static int run(const command_arguments *arguments)
{
    const char *interval = option_value(arguments, "interval");
    const char *terminal = getenv("TERM");
    uint64_t seconds = 1;
    if (interval && !parse_count("interval", interval, 1, 3600, &seconds))
        return EXIT_USAGE;
    bool apart = option_value(arguments, "processes"), as_json = option_value(arguments, "json");
    bool as_metrics = option_value(arguments, "prometheus");
    if (as_json && as_metrics)
        return command_misused("give either --json or --prometheus");
    bool can_redraw = isatty(STDOUT_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);
    if (can_redraw && !option_value(arguments, "once") && !as_json && !as_metrics) {
        watch((unsigned)seconds, apart);
        return EXIT_SUCCESS;
    }
    services now = services_sample(apart, NULL);
    if (as_json)
        export_json(&now);
    else if (as_metrics)
        export_prometheus(&now);
    else
        print_sample(&now, 0, stdout);
    services_free(&now);
    return EXIT_SUCCESS;
}

const command top_command = {
    .name = "top",
    .summary = "show the hit rates and I/O times of your running programs",
    .usage = "[OPTION...]",
    .description =
        "Shows, for each database file, the hit rate and the pages read, and then the same as\n"
        "estimated for SQLite's default pager; then where the time goes, and what would help.\n"
        "It lists your own processes that were started by 'bufpool run' with --publish or\n"
        "--stats, or that have the setting publish. Those with the same name and a database in\n"
        "common are added up. On a terminal it goes on until Ctrl-C; otherwise it prints once.",
    .example = "bufpool run --publish -- python3 server.py &\nbufpool top",
    .options = {{"interval", "SECONDS", "the time between updates (default: 1)", 'i'},
                {"once", NULL, "print once, even on a terminal"},
                {"processes", NULL, "list each process apart"},
                {"json", NULL, "print once, as JSON"},
                {"prometheus", NULL, "print once, in Prometheus's text format"}},
    .run = run,
};
