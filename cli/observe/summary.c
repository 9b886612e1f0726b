#include "cli/observe/summary.h"

#include "cli/base/command.h"

#include <math.h>
#include <stdlib.h>

#define MOST_FILES_SHOWN 10
#define PRESENT_SIZE 3 /* among the advice's sizes */

/* Hit rates that are closer than this count as the same. */
#define SMALL_GAIN 0.01

/* The advisor samples about this much of a large pool, whatever its size. */
#define SAMPLE_BYTES (2 << 20)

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

void summary_system_cache(usage counts, FILE *out)
{
    char served[COUNT_TEXT_LENGTH], read[COUNT_TEXT_LENGTH];
    fprintf(out, "System cache: served %s of the %s pages that bufpool read\n",
            count_text(counts.system_reads, served), count_text(counts.reads, read));
}

static const char *advised_size(const process_figures *process, unsigned step,
                                char text[SIZE_TEXT_LENGTH])
{
    return size_text((process->pool_size << step) / 8, text);
}

/* Twice the standard error of a size's hit rate. Chance alone must not call for more memory. */
static double doubt(const process_figures *process, unsigned step)
{
    double pages_per_sample = (double)(process->pool_size << step) / 8 / SAMPLE_BYTES;
    double miss_rate = fabs(1 - process->hit_rates[PRESENT_SIZE]);
    return 2 * sqrt(miss_rate * pages_per_sample / ((double)process->counts.requests + 1));
}

void summary_advise(const process_figures *process, FILE *out)
{
    const double *rates = process->hit_rates;
    if (rates[PRESENT_SIZE] < 0) {
        fputs("none, as too few requests were sampled\n", out);
        return;
    }
    double best = rates[PRESENT_SIZE];
    for (unsigned i = PRESENT_SIZE + 1; i < BUFPOOL_ADVICE_SIZES; i++)
        best = fmax(best, rates[i] - doubt(process, i));
    unsigned step = 0;
    while (rates[step] < best - SMALL_GAIN)
        step++;

    char now[SIZE_TEXT_LENGTH], advised[SIZE_TEXT_LENGTH];
    advised_size(process, PRESENT_SIZE, now);
    advised_size(process, step, advised);
    if (step > PRESENT_SIZE)
        fprintf(out, "%s in place of %s would raise the hit rate from about %.0f%% to %.0f%%\n",
                advised, now, 100 * rates[PRESENT_SIZE], 100 * rates[step]);
    else if (step < PRESENT_SIZE)
        fprintf(out, "%s would do about as well as the present %s\n", advised, now);
    else
        fprintf(out, "the present %s is about right\n", now);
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

/* Those of all processes. The texts stay theirs. */
static file_figures *all_files(const figures *all, size_t *count)
{
    *count = 0;
    for (size_t i = 0; i < all->process_count; i++)
        *count += all->processes[i].file_count;
    file_figures *files = must_have(calloc(*count + 1, sizeof *files));
    file_figures *end = files;
    for (size_t i = 0; i < all->process_count; i++)
        for (size_t j = 0; j < all->processes[i].file_count; j++)
            *end++ = all->processes[i].files[j];
    *count = files_merge(files, *count);
    return files;
}

void summary_print(const figures *all)
{
    size_t file_count, used_files = 0, active = 0;
    file_figures *files = all_files(all, &file_count);
    while (used_files < file_count && files[used_files].counts.requests)
        used_files++;
    usage total = {0};
    const process_figures *busiest = NULL;
    for (size_t i = 0; i < all->process_count; i++) {
        const process_figures *process = &all->processes[i];
        total = usage_plus(total, process->counts);
        active += process->counts.requests > 0;
        if (process->counts.requests > (busiest ? busiest->counts.requests : 0))
            busiest = process;
    }

    if (busiest) {
        print_totals(total, active, used_files);
        if (used_files > 1)
            print_files(files, used_files);
        fputc('\n', stderr);
        summary_system_cache(total, stderr);
        if (active > 1)
            fprintf(stderr, "Size advice for the busiest process, %s: ", busiest->name);
        else
            fputs("Size advice: ", stderr);
        summary_advise(busiest, stderr);
    } else {
        fputs("bufpool: no page of a database file was asked of the pool\n", stderr);
    }
    for (size_t i = 0; i < file_count; i++)
        if (files[i].note)
            fprintf(stderr, "Not pooled: %s: %s\n", files[i].path, files[i].note);
    if (all->header.left_out)
        fprintf(stderr, "Not counted, for lack of room: %llu connections\n",
                (unsigned long long)all->header.left_out);
    free(files);
}
