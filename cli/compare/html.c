/* The report on a comparison. Its lines are measured as the table is, and pass through its figures.
 */
#include "cli/compare/comparison.h"

#include "bufpool/base/memory_limit.h"
#include "cli/base/command.h"
#include "cli/report/report.h"
#include "cli/simulate/replay.h"
#include "cli/simulate/trace_file.h"
#include "cli/workload/child.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define CURVE_POINTS 7 /* each twice the last */
#define MOST_DOUBLINGS 3
#define LEAST_BYTES (256 << 10)
/* A policy that is only shown on request gets no curve if one run takes longer. */
#define QUICK_RUN_SECONDS 2.0
/* New pages, as a share of those read, that make the optimum doubtful. */
#define NOTABLE_GROWTH 0.1

/* Larger sizes say nothing once the data fits twice, and must not exhaust the machine. The pages
 * read stand in for a database that grows, or has others attached. */
static void choose_sizes(const comparison *self, const outcome *chosen, chart *curves)
{
    double size = (double)self->memory_bytes;
    double data = fmax((double)self->facts.bytes,
                       (double)(chosen->figures.pages_read * self->facts.page_size));
    double spare = (double)memory_limit() / 4 / comparison_processes(self);
    int top = 0;
    while (top < MOST_DOUBLINGS && ldexp(size, top) < 2 * data && ldexp(size, top + 1) <= spare)
        top++;
    for (int doublings = top - CURVE_POINTS + 1; doublings <= top; doublings++) {
        if (doublings == 0)
            curves->chosen_point = curves->point_count;
        if (doublings >= 0 || ldexp(size, doublings) >= LEAST_BYTES)
            chart_add_x(curves, ldexp(size, doublings) / REPORT_MEGABYTE);
    }
}

static double share_of_requests(const comparison *self, uint64_t pages)
{
    return self->requests ? (double)pages / (double)self->requests : 0;
}

static double measure_miss_ratio(const comparison *self, size_t side, double megabytes)
{
    char size[MEGABYTES_TEXT_LENGTH];
    trial plan = comparison_plan(self, side);
    char *label = text_format("%s with %s MB", plan.label, megabytes_text(megabytes, size));
    plan.label = label;
    plan.setup.pool_bytes = plan.setup.cache_bytes = (uint64_t)(megabytes * REPORT_MEGABYTE);
    uint64_t pages = comparison_run_trial(self, plan).pages_read;
    free(label);
    return share_of_requests(self, pages + (plan.setup.vfs ? 0 : self->direct_reads));
}

static void draw_curve(const comparison *self, size_t side, series_kind kind, bool whole,
                       chart *curves)
{
    const outcome *row = &self->outcomes[side];
    double *ratios = chart_add_series(curves, row->label, kind);
    for (size_t i = 0; i < curves->point_count; i++) {
        if (i == curves->chosen_point || kind == SERIES_LEVEL)
            ratios[i] = share_of_requests(self, row->figures.pages_read);
        else if (whole)
            ratios[i] = measure_miss_ratio(self, side, curves->xs[i]);
    }
}

static const timeline_window *measure_timeline(const comparison *self, size_t side)
{
    trial plan = comparison_plan(self, side);
    plan.counts_direct_reads = side == OUTCOME_EQUAL && self->direct_reads;
    plan.timeline = child_shared_memory(TIMELINE_WINDOWS * sizeof *plan.timeline);
    comparison_run_trial(self, plan);
    return plan.timeline;
}

static double requests_until(const timeline_window *window)
{
    return (double)(window->cache_requests + window->direct_reads);
}

/* As in the table, requests are counted on the default pager: those are the `stock` windows. One
 * with few requests is joined to the next, as its hit rate would be a spike that means nothing. */
static void choose_windows(const timeline_window *stock, chart *timeline)
{
    double total = 0, drawn = 0;
    for (size_t i = 0; i < TIMELINE_WINDOWS; i++)
        total = fmax(total, requests_until(&stock[i]));
    for (size_t i = 0; i < TIMELINE_WINDOWS; i++) {
        if (requests_until(&stock[i]) - drawn > total / TIMELINE_WINDOWS / 2) {
            drawn = requests_until(&stock[i]);
            chart_add_x(timeline, drawn);
        }
    }
    if (!timeline->point_count)
        chart_add_x(timeline, 1);
}

static void draw_timeline(const comparison *self, size_t side, series_kind kind,
                          const timeline_window *stock, chart *timeline)
{
    const timeline_window *own = side == OUTCOME_EQUAL ? stock : measure_timeline(self, side);
    bool has_vfs = comparison_plan(self, side).setup.vfs;
    double *rates = chart_add_series(timeline, self->outcomes[side].label, kind);
    double requests = 0, pages = 0;
    for (size_t i = 0, point = 0; i < TIMELINE_WINDOWS && point < timeline->point_count; i++) {
        if (requests_until(&stock[i]) < timeline->xs[point])
            continue;
        double pages_now = (double)(own[i].pages_read + (has_vfs ? 0 : stock[i].direct_reads));
        /* Reading ahead can put more pages in a window than it has requests. */
        rates[point++] = fmax(0, 1 - (pages_now - pages) / (requests_until(&stock[i]) - requests));
        requests = requests_until(&stock[i]);
        pages = pages_now;
    }
}

static bool record_requests(const comparison *self, requests *trace)
{
    char *path = text_format("%s/requests.trace", self->folder);
    trial plan = comparison_plan(self, OUTCOME_FIRST_POLICY);
    plan.label = "recording page requests";
    plan.setup.vfs = true; /* it is what records */
    plan.setup.trace = path;
    comparison_run_trial(self, plan);
    bool good = requests_read(trace, &(trace_source){.path = path}, true, NULL, NULL);
    free(path);
    return good;
}

static double least_measured(const chart *curves, size_t point)
{
    double least = INFINITY;
    for (const chart_series *one = curves->series; one < curves->series + curves->series_count;
         one++)
        if (one->kind != SERIES_LEVEL)
            least = fmin(least, one->ratios[point]);
    return least;
}

/* A trace also has the pages that a workload creates, which miss in a replay but are never read.
 * It does not mark them. But a real run reads each of the others at least once, which bounds them.
 */
static void discount_new_pages(const chart *curves, double *optimum, double first_uses)
{
    double least = first_uses;
    for (size_t i = 0; i < curves->point_count; i++)
        least = fmin(least, least_measured(curves, i));
    for (size_t i = 0; i < curves->point_count; i++)
        optimum[i] = fmin(fmax(optimum[i] - first_uses + least, least), least_measured(curves, i));
}

/* Only the first process is recorded, and the others do as much. */
static void draw_optimum(const comparison *self, const requests *trace, chart *curves)
{
    unsigned processes = workload_processes(&self->work);
    uint32_t *next_uses = optimum_next_uses(trace);
    double ratios[CURVE_POINTS] = {0};
    for (size_t i = 0; i < curves->point_count; i++) {
        double pages = curves->xs[i] * REPORT_MEGABYTE / (double)self->facts.page_size;
        replay best;
        replay_start(&best, REPLAY_OPTIMUM, (uint64_t)fmax(1, pages), next_uses, trace->count);
        replay_play(&best, trace, 0, trace->count);
        replay_finish(&best);
        ratios[i] = share_of_requests(self, best.misses * processes);
    }
    uint64_t distinct = 0;
    for (size_t i = 0; i < trace->count; i++)
        distinct += !next_uses[i];
    free(next_uses);
    discount_new_pages(curves, ratios, share_of_requests(self, distinct * processes));
    memcpy(chart_add_series(curves, "optimum", SERIES_OPTIMUM), ratios,
           curves->point_count * sizeof *ratios);
}

/* No one of a recording's processes can stand for the others. */
static bool has_optimum(const comparison *self)
{
    return self->schedule.processes <= 1;
}

static void draw_charts(const comparison *self, size_t chosen, report *page)
{
    choose_sizes(self, &self->outcomes[chosen], &page->curves);
    const timeline_window *stock = measure_timeline(self, OUTCOME_EQUAL);
    choose_windows(stock, &page->timeline);
    for (size_t side = 0; side < self->outcome_count; side++) {
        if (side == OUTCOME_MAPPED)
            continue;
        series_kind kind = side == OUTCOME_SHIPPED ? SERIES_LEVEL
                           : side == OUTCOME_EQUAL ? SERIES_BASELINE
                           : side == chosen        ? SERIES_CHOSEN
                                                   : SERIES_OTHER;
        bool whole =
            kind != SERIES_OTHER || self->outcomes[chosen].figures.seconds < QUICK_RUN_SECONDS;
        draw_curve(self, side, kind, whole, &page->curves);
        if (whole)
            draw_timeline(self, side, kind, stock, &page->timeline);
    }
    if (!has_optimum(self))
        return;
    requests trace = {0};
    if (least_measured(&page->curves, 0) == 0)
        memset(chart_add_series(&page->curves, "optimum", SERIES_OPTIMUM), 0,
               page->curves.point_count * sizeof(double));
    else if (record_requests(self, &trace))
        draw_optimum(self, &trace, &page->curves);
    requests_free(&trace);
}

static const char *relation(speedup over)
{
    return over.noise == NOISE_WITHIN ? "not clearly faster or slower than"
           : over.ratio > 1           ? "faster than"
                                      : "slower than";
}

static char *verdict(const outcome *row)
{
    const char *shipped = relation(row->over[OUTCOME_SHIPPED]);
    const char *equal = relation(row->over[OUTCOME_EQUAL]);
    const char *doubt = row->over[OUTCOME_EQUAL].noise == NOISE_UNKNOWN
                            ? "In one round, which cannot show the noise, "
                            : "";
    if (strcmp(shipped, equal) == 0)
        return text_format("%sbufpool was %s the default pager, as shipped and at equal memory.",
                           doubt, equal);
    return text_format("%sbufpool was %s the default pager as shipped, and %s it at equal memory.",
                       doubt, shipped, equal);
}

static char *mapped_finding(const outcome *row)
{
    speedup over = row->over[OUTCOME_MAPPED];
    return text_format("Against the default pager with mmap_size: %.2f times the speed%s.",
                       over.ratio, over.noise == NOISE_WITHIN ? ", which is within the noise" : "");
}

static char *finding(const comparison *self, const outcome *row, size_t stock)
{
    char ours[COUNT_TEXT_LENGTH], theirs[COUNT_TEXT_LENGTH];
    uint64_t pages = row->figures.pages_read, other = self->outcomes[stock].figures.pages_read;
    char *proportion = report_proportion((double)pages, (double)other);
    char *text = text_format(
        "Against the default pager %s: %.2f times the speed%s, and %s pages read (%s against %s).",
        stock == OUTCOME_SHIPPED ? "as shipped" : "at equal memory", row->over[stock].ratio,
        row->over[stock].noise == NOISE_WITHIN ? ", which is within the noise" : "", proportion,
        count_text(pages, ours), count_text(other, theirs));
    free(proportion);
    return text;
}

static char *curves_caption(const comparison *self, const outcome *row)
{
    double added = (double)comparison_facts_after_run(self).bytes - (double)self->facts.bytes;
    double read = (double)(row->figures.pages_read * self->facts.page_size);
    return text_format(
        "Pages read, as a share of the requests. Each dot is a real run with that much memory, "
        "from an empty cache, and the lines only join the dots. Those on the grey rule are the "
        "table's.%s%s",
        has_optimum(self) ? " Only the optimum is computed: it is Belady's, which knows the future."
                          : "",
        has_optimum(self) && added > NOTABLE_GROWTH * read
            ? " It is only a rough guide here, as the workload adds many pages to the database."
            : "");
}

bool comparison_write_html(const comparison *self, const char *path)
{
    FILE *out = report_open(path);
    if (!out)
        return false;
    size_t chosen = OUTCOME_FIRST_POLICY + report_chosen_policy(self->policies, self->policy_count);
    report page = {.curves.curve = true,
                   .timeline_caption =
                       "From one more run of each, with the table's memory. A scan is a dip. A "
                       "line that stays low afterwards has lost its hot pages."};
    draw_charts(self, chosen, &page);

    const outcome *row = &self->outcomes[chosen];
    char *caption = curves_caption(self, row);
    page.curves_caption = caption;
    char size[MEGABYTES_TEXT_LENGTH];
    page.verdict = verdict(row);
    page.findings[0] = finding(self, row, OUTCOME_SHIPPED);
    page.findings[1] = finding(self, row, OUTCOME_EQUAL);
    page.findings[2] = mapped_finding(row);
    page.findings[3] =
        text_format("bufpool had %s MB and the policy %s. Every run returned the same rows.",
                    megabytes_text((double)self->memory_bytes / REPORT_MEGABYTE, size), row->label);
    char failed[COUNT_TEXT_LENGTH], all[COUNT_TEXT_LENGTH];
    if (comparison_failures(self)->count)
        page.findings[4] = text_format(
            "%s of %s statements failed on every side, so their work is not in these figures.",
            count_text(comparison_failures(self)->count, failed),
            count_text(self->work.operations, all));

    char *title = comparison_title(self), *conditions = comparison_conditions(self);
    char *legend = comparison_legend(self);
    table *grid = comparison_table(self);
    page.title = title;
    page.results = grid;
    page.results_notes[0] = conditions;
    page.results_notes[1] = legend;
    bool good = report_finish(&page, out, path);
    table_free(grid);
    free(caption);
    free(legend);
    free(conditions);
    free(title);
    return good;
}
