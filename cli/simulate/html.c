#include "cli/simulate/html.h"

#include "cli/base/command.h"
#include "cli/base/progress.h"
#include "cli/report/report.h"
#include "cli/simulate/replay.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define BASELINE "lru"
#define USUAL_PAGE_SIZE 4096
#define CURVE_STEPS 13 /* from 1/8 to 8 times the size, two to a doubling */
#define MOST_WINDOWS 100
#define SHORTEST_WINDOW 200

typedef struct survey {
    const requests *trace;
    uint32_t *next_uses;
    double page_megabytes; /* a power of two, so sizes convert exactly */
    report contents;
} survey;

static int compare_numbers(const void *one, const void *other)
{
    double difference = *(const double *)one - *(const double *)other;
    return (difference > 0) - (difference < 0);
}

static void choose_sizes(survey *self, const simulation_page *page)
{
    size_t count = CURVE_STEPS + page->size_count;
    double chosen = (double)page->sizes[0], *sizes = must_have(calloc(count, sizeof *sizes));
    for (size_t i = 0; i < count; i++)
        sizes[i] = i < CURVE_STEPS ? fmax(1, round(chosen * exp2((double)i / 2) / 8))
                                   : (double)page->sizes[i - CURVE_STEPS];
    qsort(sizes, count, sizeof *sizes, compare_numbers);
    chart *curves = &self->contents.curves;
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && sizes[i] == sizes[i - 1])
            continue;
        if (sizes[i] == chosen)
            curves->chosen_point = curves->point_count;
        chart_add_x(curves, sizes[i] * self->page_megabytes);
    }
    free(sizes);
}

static void choose_windows(survey *self)
{
    uint64_t requests = self->trace->count;
    uint64_t count = (requests + SHORTEST_WINDOW - 1) / SHORTEST_WINDOW;
    count = count < MOST_WINDOWS ? count : MOST_WINDOWS;
    for (uint64_t i = 1; i <= count; i++) {
        uint64_t end = requests * i / count;
        chart_add_x(&self->contents.timeline, (double)end);
    }
}

/* Returns the miss ratio. With `hit_rates`, also gives the hit rate in each window. */
static double replay_once(const survey *self, const char *policy, double megabytes,
                          double *hit_rates)
{
    const chart *timeline = &self->contents.timeline;
    replay one;
    replay_start(&one, policy, (uint64_t)(megabytes / self->page_megabytes), self->next_uses,
                 self->trace->count);
    for (size_t window = 0, first = 0; window < timeline->point_count; window++) {
        size_t end = (size_t)timeline->xs[window];
        double misses = (double)replay_play(&one, self->trace, first, end);
        if (hit_rates)
            hit_rates[window] = 1 - misses / (double)(end - first);
        first = end;
    }
    replay_finish(&one);
    return (double)one.misses / (double)self->trace->count;
}

/* Returns the miss ratio at the chosen size. */
static double draw(survey *self, const char *policy, series_kind kind)
{
    const char *name = kind == SERIES_OPTIMUM ? "optimum (" REPLAY_OPTIMUM ")" : policy;
    chart *curves = &self->contents.curves;
    double *miss_ratios = chart_add_series(curves, name, kind);
    double *hit_rates = chart_add_series(&self->contents.timeline, name, kind);
    for (size_t i = 0; i < curves->point_count; i++) {
        progress_show(name, i, curves->point_count);
        miss_ratios[i] =
            replay_once(self, policy, curves->xs[i], i == curves->chosen_point ? hit_rates : NULL);
    }
    progress_clear();
    return miss_ratios[curves->chosen_point];
}

static void draw_and_judge(survey *self, const simulation_page *page)
{
    char **rivals = must_have(calloc(page->policy_count, sizeof *rivals));
    size_t count = 0;
    for (char *const *policy = page->policies; policy < page->policies + page->policy_count;
         policy++)
        if (strcmp(*policy, BASELINE) != 0 && strcmp(*policy, REPLAY_OPTIMUM) != 0)
            rivals[count++] = *policy;
    size_t chosen = report_chosen_policy(rivals, count);
    double baseline = draw(self, BASELINE, SERIES_BASELINE), ratio = baseline;
    double optimum = draw(self, REPLAY_OPTIMUM, SERIES_OPTIMUM);
    for (size_t i = 0; i < count; i++) {
        double drawn = draw(self, rivals[i], i == chosen ? SERIES_CHOSEN : SERIES_OTHER);
        ratio = i == chosen ? drawn : ratio;
    }

    char size[MEGABYTES_TEXT_LENGTH], pages[COUNT_TEXT_LENGTH];
    const char *name = count ? rivals[chosen] : BASELINE;
    char *proportion = report_proportion(ratio, count ? baseline : optimum);
    self->contents.verdict = text_format(
        "With %s MB, %s has %s misses %s %s.",
        megabytes_text((double)page->sizes[0] * self->page_megabytes, size), name, proportion,
        strstr(proportion, "as many") ? "as" : "than", count ? BASELINE : "the optimum");
    self->contents.findings[0] =
        text_format("In a pool of %s page%s, %s misses %.2f%% of the requests. No policy can miss "
                    "fewer than %.2f%%.",
                    count_text(page->sizes[0], pages), page->sizes[0] == 1 ? "" : "s", name,
                    100 * ratio, 100 * optimum);
    self->contents.findings[1] = text_format(
        "This is a replay, and SQLite's default pager was not run. That pager is an LRU too, but "
        "has a cache for each connection, which others' commits empty, so it can miss far more "
        "than lru. 'bufpool compare' measures it.");
    free(proportion);
    free(rivals);
}

bool simulation_write_html(const simulation_page *page, const char *path)
{
    FILE *out = report_open(path);
    if (!out)
        return false;
    uint64_t page_size = page->trace->page_size ? page->trace->page_size : USUAL_PAGE_SIZE;
    char *caption = text_format(
        "Replayed from an empty pool. The optimum is Belady's, which knows the future. Sizes are "
        "for pages of %" PRIu64 " bytes%s.",
        page_size, page->trace->page_size ? "" : ", as the trace does not give their size");
    survey self = {.trace = page->trace,
                   .next_uses = optimum_next_uses(page->trace),
                   .page_megabytes = (double)page_size / REPORT_MEGABYTE,
                   .contents = {.title = page->title,
                                .curves.curve = true,
                                .curves_caption = caption,
                                .timeline_caption =
                                    "At the verdict's size. A scan is a dip for every policy. "
                                    "One that stays low afterwards has lost its hot pages.",
                                .results = page->results}};
    choose_sizes(&self, page);
    choose_windows(&self);
    draw_and_judge(&self, page);
    bool good = report_finish(&self.contents, out, path);
    free(self.next_uses);
    free(caption);
    return good;
}
