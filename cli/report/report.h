/* One self-contained HTML page: a verdict, miss-ratio curves, a table, and the hit rate over time.
 * It only presents what it is given. All texts are shown as they are, whatever they contain. */
#ifndef CLI_REPORT_REPORT_H
#define CLI_REPORT_REPORT_H

#include "cli/base/table.h"
#include "cli/report/chart.h"

#define REPORT_MEGABYTE 1048576.0
#define REPORT_MOST_FINDINGS 5

typedef struct report {
    const char *title;
    char *verdict, *findings[REPORT_MOST_FINDINGS]; /* the figures behind it; the rest are NULL */
    /* Miss ratios by megabytes, and hit rates by requests made. Both have the same series, of which
     * those of kind SERIES_OTHER are shown on request. */
    chart curves, timeline;
    const char *curves_caption, *timeline_caption;
    const table *results;
    const char *results_notes[2]; /* or NULL */
} report;

/* On failure these print why. */
FILE *report_open(const char *path);
/* Closes `out`, and frees the verdict, the findings and the charts. */
bool report_finish(report *self, FILE *out, const char *path);

/* Which of the policies a report is about: the pool's default if it is there, or else the first. */
size_t report_chosen_policy(char *const *policies, size_t count);

/* "12% fewer", "as many", "3.1 times as many": `count` beside `other`. Free it. */
char *report_proportion(double count, double other);

#endif
