/* A line chart of ratios, as an SVG element that also stands alone as a file. */
#ifndef CLI_REPORT_CHART_H
#define CLI_REPORT_CHART_H

#include <stdbool.h>
#include <stdio.h>

typedef struct chart_series {
    const char *name, *colour;
    bool dashed;
    bool broad;           /* so that it still shows under a line that follows it */
    const double *ratios; /* one for each x, from 0 to 1 */
} chart_series;

typedef struct chart {
    const char *title, *x_label, *y_label;
    const double *xs; /* ascending, and at least one */
    size_t point_count;
    const chart_series *series;
    size_t series_count;
    /* A curve has a logarithmic x, a y from zero, a mark at each point and a rule at `chosen_x`. */
    bool curve;
    double chosen_x;
} chart;

void chart_write(const chart *self, FILE *out);

#endif
