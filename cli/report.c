#include "cli/report.h"

#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "cli/report/chart.h"
#include "cli/report/markup.h"
#include "cli/simulate/replay.h"
#include "cli/simulate/trace_file.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define CURVE_STEPS 13 /* from 1/8 to 8 times the size, two to a doubling */
#define MOST_WINDOWS 120
#define SHORTEST_WINDOW 50

/* Distinct to colour-blind readers too. */
static const char *const colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                      "#e69f00", "#56b4e9", "#882255", "#999933"};

static const char page_start[] =
    "<!DOCTYPE html>\n<html lang='en'>\n<meta charset='utf-8'>\n"
    "<meta http-equiv='Content-Security-Policy' "
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
    "<meta name='viewport' content='width=device-width, initial-scale=1'>\n<style>\n"
    "body { font: 15px/1.5 sans-serif; color: #222; background: #fff; max-width: 860px;"
    " margin: 2em auto; padding: 0 1em }\n"
    "h1 { font-size: 1.5em; overflow-wrap: anywhere }\n"
    "h2 { font-size: 1.1em }\n"
    "figure { margin: 2em 0 }\n"
    "figcaption, p { color: #555 }\n"
    "svg:has(.series:hover) .series:not(:hover) { opacity: .2 }\n"
    "div { overflow-x: auto }\n"
    "table { border-collapse: collapse; font-variant-numeric: tabular-nums }\n"
    "th, td { padding: .25em .8em; border-bottom: 1px solid #ddd; white-space: nowrap }\n"
    ".l { text-align: left }\n.r { text-align: right }\n</style>\n";

/* Both charts have the same series: the default pager, the policies, then the optimum. */
typedef struct measurements {
    const requests *trace;
    uint32_t *next_uses;
    size_t series_count, size_count, window_count;
    chart_series *curves, *timelines;
    double *sizes, *miss_ratios, *hit_rates;
    double window_ends[MOST_WINDOWS];
} measurements;

static int compare_numbers(const void *one, const void *other)
{
    double difference = *(const double *)one - *(const double *)other;
    return (difference > 0) - (difference < 0);
}

static void choose_sizes(measurements *self, const report *contents)
{
    size_t count = CURVE_STEPS + contents->other_size_count;
    double *sizes = self->sizes = must_have(calloc(count, sizeof *sizes));
    for (size_t i = 0; i < count; i++)
        sizes[i] = i < CURVE_STEPS
                       ? fmax(1, round((double)contents->pages * exp2((double)i / 2) / 8))
                       : (double)contents->other_sizes[i - CURVE_STEPS];
    qsort(sizes, count, sizeof *sizes, compare_numbers);
    self->size_count = 1;
    for (size_t i = 1; i < count; i++)
        if (sizes[i] > sizes[self->size_count - 1])
            sizes[self->size_count++] = sizes[i];
}

static void choose_windows(measurements *self)
{
    uint64_t requests = self->trace->count;
    uint64_t count = (requests + SHORTEST_WINDOW - 1) / SHORTEST_WINDOW;
    self->window_count = count < MOST_WINDOWS ? count : MOST_WINDOWS;
    for (size_t i = 0; i < self->window_count; i++) {
        uint64_t end = requests * (i + 1) / self->window_count;
        self->window_ends[i] = (double)end;
    }
}

static void choose_series(measurements *self, const report *contents)
{
    size_t most = contents->policy_count + 2;
    chart_series *series = self->curves = must_have(calloc(most, sizeof *series));
    *series++ = (chart_series){.name = REPLAY_DEFAULT_PAGER, .colour = "#bbb", .broad = true};
    for (size_t i = 0; i < contents->policy_count; i++)
        if (strcmp(contents->policies[i], REPLAY_OPTIMUM) != 0)
            *series++ = (chart_series){.name = contents->policies[i],
                                       .colour = colours[i % (sizeof colours / sizeof *colours)]};
    *series++ = (chart_series){.name = REPLAY_OPTIMUM, .colour = "#000", .dashed = true};
    self->series_count = (size_t)(series - self->curves);

    self->timelines = must_have(calloc(most, sizeof *series));
    self->miss_ratios = must_have(calloc(most, self->size_count * sizeof(double)));
    self->hit_rates = must_have(calloc(most, MOST_WINDOWS * sizeof(double)));
    for (size_t i = 0; i < self->series_count; i++) {
        self->timelines[i] = self->curves[i];
        self->curves[i].ratios = &self->miss_ratios[i * self->size_count];
        self->timelines[i].ratios = &self->hit_rates[i * MOST_WINDOWS];
    }
}

/* Returns the miss ratio. With `hit_rates`, also gives the hit rate in each window. */
static double replay_once(const measurements *self, const char *policy, uint64_t pages,
                          double *hit_rates)
{
    replay one;
    replay_start(&one, policy, pages, self->next_uses, self->trace->count);
    for (size_t window = 0, first = 0; window < self->window_count; window++) {
        size_t end = (size_t)self->window_ends[window];
        double misses = (double)replay_play(&one, self->trace, first, end);
        if (hit_rates)
            hit_rates[window] = 1 - misses / (double)(end - first);
        first = end;
    }
    replay_finish(&one);
    return (double)one.misses / (double)self->trace->count;
}

static void measure(measurements *self, uint64_t chosen_pages)
{
    self->next_uses = optimum_next_uses(self->trace);
    size_t point = 0;
    for (size_t series = 0; series < self->series_count; series++) {
        for (size_t size = 0; size < self->size_count; size++, point++) {
            progress_show("drawing curves", point, self->series_count * self->size_count);
            uint64_t pages = (uint64_t)self->sizes[size];
            double *hit_rates =
                pages == chosen_pages ? &self->hit_rates[series * MOST_WINDOWS] : NULL;
            self->miss_ratios[point] =
                replay_once(self, self->curves[series].name, pages, hit_rates);
        }
    }
    progress_clear();
    free(self->next_uses);
}

static void write_element(FILE *out, const char *name, const char *text)
{
    fprintf(out, "<%s>", name);
    markup_text(out, text);
    fprintf(out, "</%s>\n", name);
}

static void write_figure(FILE *out, const chart *drawing, const char *caption)
{
    fputs("<figure>\n", out);
    chart_write(drawing, out);
    write_element(out, "figcaption", caption);
    fputs("</figure>\n", out);
}

static void write_charts(FILE *out, const measurements *self, uint64_t pages)
{
    chart curves = {.title = "Misses by pool size (lower is better)",
                    .x_label = "pool size in pages",
                    .y_label = "miss ratio",
                    .xs = self->sizes,
                    .point_count = self->size_count,
                    .series = self->curves,
                    .series_count = self->series_count,
                    .curve = true,
                    .chosen_x = (double)pages};
    write_figure(
        out, &curves,
        "Replayed from an empty pool. opt is Belady's optimum, which knows the future. The "
        "default pager is drawn at its best: one LRU cache, which no commit empties.");

    char *title = text_format("Hits over time, with %" PRIu64 " pages (higher is better)", pages);
    chart timeline = {.title = title,
                      .x_label = "page requests",
                      .y_label = "hit rate",
                      .xs = self->window_ends,
                      .point_count = self->window_count,
                      .series = self->timelines,
                      .series_count = self->series_count};
    write_figure(out, &timeline,
                 "A scan is a dip for every policy. One that stays low afterwards has lost its hot "
                 "pages. Point at a line to single it out.");
    free(title);
}

static void write_table(FILE *out, const table *grid)
{
    const char *alignment = table_alignment(grid);
    size_t columns = strlen(alignment);
    fputs("<h2>Results</h2>\n<div><table>", out);
    for (size_t i = 0; columns && table_text(grid, i); i++) {
        const char *element = i < columns ? "th" : "td";
        fprintf(out, "%s<%s class='%c'>", i % columns ? "" : "\n<tr>", element,
                alignment[i % columns]);
        markup_text(out, table_text(grid, i));
        fprintf(out, "</%s>", element);
    }
    fputs("\n</table></div>\n", out);
}

static void write_page(FILE *out, const report *contents, const requests *trace)
{
    measurements self = {.trace = trace};
    choose_sizes(&self, contents);
    choose_windows(&self);
    choose_series(&self, contents);
    measure(&self, contents->pages);

    char *title = text_format("bufpool: %s", contents->title);
    fputs(page_start, out);
    write_element(out, "title", title);
    write_element(out, "h1", title);
    write_charts(out, &self, contents->pages);
    write_table(out, contents->results);
    if (contents->results_note)
        write_element(out, "p", contents->results_note);
    fputs("</html>\n", out);

    free(title);
    free(self.curves);
    free(self.timelines);
    free(self.sizes);
    free(self.miss_ratios);
    free(self.hit_rates);
}

bool report_write(const report *contents, const char *path)
{
    requests read = {0};
    bool good =
        contents->trace ||
        requests_read(&read, &(trace_source){.path = contents->trace_path}, true, NULL, NULL);
    if (good) {
        FILE *out = fopen(path, "w");
        if (out) {
            write_page(out, contents, contents->trace ? contents->trace : &read);
            good = !ferror(out);
        }
        good = out && fclose(out) == 0 && good;
        if (!good)
            command_fail("cannot write %s: %s", path, strerror(errno));
    }
    requests_free(&read);
    return good;
}
