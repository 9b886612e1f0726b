#include "cli/observe/summary.h"

#include "bufpool/base/clock.h"
#include "cli/observe/advice.h"

#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#define MOST_FILES_SHOWN 10

static double percent(double rate)
{
    /* 100.0% would say that nothing was read. */
    return rate > 0.999 && rate < 1 ? 99.9 : 100 * rate;
}

void summary_cells(table *grid, uint64_t requests, uint64_t reads)
{
    if (requests)
        table_cell(grid, "%.1f%%", percent(usage_hit_rate(requests, reads)));
    else
        table_cell(grid, "-");
    table_count(grid, reads);
}

static void print_times(const process_figures *sum, FILE *out)
{
    const usage *counts = &sum->counts;
    uint64_t work = figures_working_time(sum);
    uint64_t times[ACTIVITIES + 2] = {[ACTIVITIES] = work - usage_time(counts), work};
    memcpy(times, counts->time, sizeof counts->time);
    table *grid = table_create("lrrrrrrr");
    table_cells(grid, "time in|reads|writes|syncs|checkpoints|lock waits|the rest|all");
    table_cell(grid, "seconds");
    for (size_t i = 0; i < ACTIVITIES + 2; i++)
        table_cell(grid, "%.3f", (double)times[i] / (double)SECOND);
    table_cell(grid, "share");
    for (size_t i = 0; i < ACTIVITIES + 2; i++)
        table_cell(grid, "%.0f%%", work ? 100 * (double)times[i] / (double)work : 0);
    table_print(grid, out);
    table_free(grid);
}

static void print_pages(const process_figures *sum, FILE *out)
{
    static const char *const reasons[DROP_REASONS] = {"for room", "after another process's changes",
                                                      "to share the system's cache",
                                                      "for other reasons"};
    char one[COUNT_TEXT_LENGTH], other[COUNT_TEXT_LENGTH];
    fprintf(out, "System cache: served %s of the %s pages that bufpool read\n",
            count_text(sum->counts.system_reads, one), count_text(sum->counts.reads, other));
    fprintf(out, "Pages written: %s to databases, %s to journals and WALs\n",
            count_text(sum->counts.writes, one), count_text(sum->counts.log_writes, other));
    fputs("Pages dropped:", out);
    size_t shown = 0;
    for (size_t i = 0; i < DROP_REASONS; i++)
        if (sum->drops[i])
            fprintf(out, "%s %s %s", shown++ ? "," : "", count_text(sum->drops[i], one),
                    reasons[i]);
    fputs(shown ? "\n" : " none\n", out);
}

static void print_unpooled(const process_figures *sum, FILE *out)
{
    for (size_t i = 0; i < sum->file_count; i++)
        if (sum->files[i].note)
            fprintf(out, "Not pooled: %s: %s\n", sum->files[i].path, sum->files[i].note);
}

static void print_recommendations(const process_figures *sum, FILE *out)
{
    recommendation list[MOST_RECOMMENDATIONS];
    for (size_t i = 0, count = recommend(sum, list); i < count; i++) {
        const char *text = list[i].text;
        int length = (int)strcspn(text, "\n");
        fprintf(out, "%s%zu. %.*s\n   %s\n", i ? "" : "\nRecommendations:\n", i + 1, length, text,
                text + length + 1);
    }
}

void summary_diagnose(const process_figures *sum, FILE *out)
{
    fputc('\n', out);
    print_times(sum, out);
    fputc('\n', out);
    print_pages(sum, out);
    if (sum->active > 1)
        fprintf(out, "Size advice for the busiest process, %s: ", sum->name);
    else
        fputs("Size advice: ", out);
    fprintf(out, "%s\n", advise_size(sum->busiest).text);
    print_unpooled(sum, out);
    print_recommendations(sum, out);
}

static void print_totals(usage total, size_t processes, size_t files)
{
    char count[COUNT_TEXT_LENGTH];
    fprintf(stderr, "bufpool: %s page requests to %zu database%s, from %zu process%s\n",
            count_text(total.requests, count), files, files == 1 ? "" : "s", processes,
            processes == 1 ? "" : "es");
    table *grid = table_create("lrr");
    table_cells(grid, "cache|hit rate|pages read");
    table_cell(grid, "bufpool");
    summary_cells(grid, total.requests, total.reads);
    table_cell(grid, "default pager (estimate)");
    summary_cells(grid, total.requests, total.default_reads);
    table_print(grid, stderr);
    table_free(grid);
}

static void print_files(const file_figures *files, size_t count)
{
    table *grid = table_create("rrrrrl");
    table_cells(grid, "requests|hit rate|pages read|default hit rate|default pages read|file");
    for (size_t i = 0; i < count && i < MOST_FILES_SHOWN; i++) {
        usage counts = files[i].counts;
        table_count(grid, counts.requests);
        summary_cells(grid, counts.requests, counts.reads);
        summary_cells(grid, counts.requests, counts.default_reads);
        table_cell(grid, "%s", files[i].path);
    }
    fputc('\n', stderr);
    table_print(grid, stderr);
    table_free(grid);
    if (count > MOST_FILES_SHOWN)
        fprintf(stderr, "and %zu more\n", count - MOST_FILES_SHOWN);
}

/* Of the program, and of the processes that it has waited for, with or without SQLite. */
static uint64_t processor_time_of_children(void)
{
    struct rusage used = {0};
    getrusage(RUSAGE_CHILDREN, &used);
    return (uint64_t)(used.ru_utime.tv_sec + used.ru_stime.tv_sec) * SECOND +
           (uint64_t)(used.ru_utime.tv_usec + used.ru_stime.tv_usec) * MICROSECOND;
}

void summary_print(const figures *all)
{
    process_figures sum = figures_add_up(all->processes, all->process_count);
    uint64_t processor_time = processor_time_of_children();
    if (processor_time > sum.processor_time)
        sum.processor_time = processor_time;
    size_t used_files = 0;
    while (used_files < sum.file_count && sum.files[used_files].counts.requests)
        used_files++;

    if (sum.active)
        print_totals(sum.counts, sum.active, used_files);
    else
        fputs("bufpool: no page of a database file was asked of the pool\n", stderr);
    if (used_files > 1)
        print_files(sum.files, used_files);
    if (all->header.left_out)
        fprintf(stderr, "Not counted, for lack of room: %llu connections\n",
                (unsigned long long)all->header.left_out);
    if (sum.active)
        summary_diagnose(&sum, stderr);
    else
        print_unpooled(&sum, stderr);
    free(sum.files);
}
