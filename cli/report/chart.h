/* A line chart of ratios, as an SVG element that fits any width and also stands alone as a file. */
#ifndef CLI_REPORT_CHART_H
#define CLI_REPORT_CHART_H

#include <stdbool.h>
#include <stdio.h>

/* In the order of drawing. A level is a baseline that does not depend on the size. */
typedef enum series_kind {
    SERIES_LEVEL,
    SERIES_BASELINE,
    SERIES_OTHER,
    SERIES_CHOSEN,
    SERIES_OPTIMUM
} series_kind;

typedef struct chart_series {
    const char *name;
    series_kind kind;
    double *ratios; /* one for each x, or NAN */
} chart_series;

/* Start from all zeros, and add every x before the first series. */
typedef struct chart {
    /* Miss ratios by megabytes, on a logarithmic x, with each series' value at `chosen_point`
     * beside its name. Otherwise hit rates by requests. */
    bool curve;
    size_t chosen_point;
    double *xs; /* ascending, and at least one */
    size_t point_count;
    chart_series *series;
    size_t series_count;
} chart;

void chart_add_x(chart *self, double x);
/* Returns its ratios, which are all NAN. A series left so is not shown. */
double *chart_add_series(chart *self, const char *name, series_kind kind);
void chart_free(chart *self);

void chart_write(const chart *self, bool with_others, FILE *out);

/* Writes "0.25", "10" or "4096", and returns `text`. */
#define MEGABYTES_TEXT_LENGTH 32
const char *megabytes_text(double megabytes, char text[MEGABYTES_TEXT_LENGTH]);

#endif
