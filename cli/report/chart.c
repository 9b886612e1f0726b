#include "cli/report/chart.h"

#include "cli/base/command.h"
#include "cli/report/markup.h"

#include <math.h>
#include <stdlib.h>

/* Across, places are percentages, so that text keeps its size on any screen. Down, pixels. */
enum { LEFT = 11, RIGHT = 95, TOP = 48, BOTTOM = 328 };
enum { STANDALONE_WIDTH = 760, LEGEND_TOP = 392, LEGEND_ROW = 21, SWATCH = 26 };
#define MOST_SIZE_TICKS 7

/* The colours are distinct to colour-blind readers too, on white and on black. The baseline is
 * broad, so that it still shows under a line that follows it. */
static const struct {
    const char *colour, *stroke;
} styles[] = {
    [SERIES_LEVEL] = {"#d55e00", "stroke-width='2' stroke-dasharray='2 3'"},
    [SERIES_BASELINE] = {"#d55e00", "stroke-width='7' stroke-opacity='.55'"},
    [SERIES_OTHER] = {NULL, "stroke-width='1.5'"},
    [SERIES_CHOSEN] = {"#1684d0", "stroke-width='3'"},
    [SERIES_OPTIMUM] = {"currentColor", "stroke-width='1.5' stroke-dasharray='6 5'"},
};
static const char *const other_colours[] = {"#009e73", "#cc79a7", "#e69f00", "#56b4e9",
                                            "#9467e0", "#999933", "#888888"};

void chart_add_x(chart *self, double x)
{
    self->xs = must_have(reallocarray(self->xs, self->point_count + 1, sizeof *self->xs));
    self->xs[self->point_count++] = x;
}

double *chart_add_series(chart *self, const char *name, series_kind kind)
{
    double *ratios = must_have(calloc(self->point_count, sizeof *ratios));
    for (size_t i = 0; i < self->point_count; i++)
        ratios[i] = NAN;
    self->series =
        must_have(reallocarray(self->series, self->series_count + 1, sizeof *self->series));
    self->series[self->series_count++] = (chart_series){name, kind, ratios};
    return ratios;
}

void chart_free(chart *self)
{
    for (size_t i = 0; i < self->series_count; i++)
        free(self->series[i].ratios);
    free(self->series);
    free(self->xs);
}

const char *megabytes_text(double megabytes, char text[MEGABYTES_TEXT_LENGTH])
{
    snprintf(text, MEGABYTES_TEXT_LENGTH, megabytes < 100 ? "%.3g" : "%.0f", megabytes);
    return text;
}

typedef struct axis {
    double low, high, step;
} axis;

typedef struct drawing {
    const chart *of;
    bool with_others;
    FILE *out;
    axis x, y;
} drawing;

static bool is_shown(const drawing *self, const chart_series *series)
{
    bool has_point = false;
    for (size_t i = 0; i < self->of->point_count; i++)
        has_point = has_point || !isnan(series->ratios[i]);
    return has_point && (self->with_others || series->kind != SERIES_OTHER);
}

/* The least of 1, 2 and 5 times a power of ten that is at least `least`. */
static double round_step(double least)
{
    double power = pow(10, floor(log10(least)));
    return power * (least <= power ? 1 : least <= 2 * power ? 2 : least <= 5 * power ? 5 : 10);
}

/* A curve's step is in doublings. */
static axis x_axis(const chart *self)
{
    double first = self->xs[0], last = self->xs[self->point_count - 1];
    if (!self->curve)
        return (axis){0, last, round_step(fmax(last / 5, 1))};
    last = fmax(last, 2 * first);
    return (axis){first, last, ceil(round(log2(last / first)) / (MOST_SIZE_TICKS - 1))};
}

static axis y_axis(const drawing *self)
{
    double low = self->of->curve ? 0 : 1, high = 0;
    for (size_t i = 0; i < self->of->series_count; i++) {
        const chart_series *series = &self->of->series[i];
        if (!is_shown(self, series))
            continue;
        for (size_t point = 0; point < self->of->point_count; point++) {
            low = fmin(low, series->ratios[point]);
            high = fmax(high, series->ratios[point]);
        }
    }
    double step = round_step(fmax(high - low, 1e-3) / 6);
    low = fmin(floor(low / step) * step, 1 - step);
    return (axis){low, fmax(ceil(high / step - 1e-9) * step, low + step), step};
}

static double x_of(const drawing *self, double value)
{
    axis x = self->x;
    double share = self->of->curve ? log(value / x.low) / log(x.high / x.low) : value / x.high;
    return LEFT + share * (RIGHT - LEFT);
}

static double y_of(const drawing *self, double value)
{
    return BOTTOM - (value - self->y.low) / (self->y.high - self->y.low) * (BOTTOM - TOP);
}

static void write_rule(FILE *out, double x1, double y1, double x2, double y2, bool strong)
{
    fprintf(out, "<line x1='%.2f%%' y1='%.1f' x2='%.2f%%' y2='%.1f' stroke='#888' opacity='%s'/>\n",
            x1, y1, x2, y2, strong ? "1" : ".25");
}

static void write_label(FILE *out, double x, double y, const char *attributes, const char *text)
{
    fprintf(out, "<text x='%.2f%%' y='%.1f' %s>%s</text>\n", x, y, attributes, text);
}

static void write_x_tick(const drawing *self, double value, const char *text, bool strong)
{
    write_rule(self->out, x_of(self, value), TOP, x_of(self, value), BOTTOM, strong);
    write_label(self->out, x_of(self, value), BOTTOM + 18,
                strong ? "text-anchor='middle' font-weight='bold'" : "text-anchor='middle'", text);
}

/* At doublings of the chosen size. A size that was rounded to whole pages is a little off. */
static void write_size_ticks(const drawing *self)
{
    double chosen = self->of->xs[self->of->chosen_point];
    for (int i = -MOST_SIZE_TICKS; i <= MOST_SIZE_TICKS; i++) {
        double size = chosen * exp2(i * self->x.step);
        char text[MEGABYTES_TEXT_LENGTH];
        if (size > 0.95 * self->x.low && size < 1.05 * self->x.high)
            write_x_tick(self, size, megabytes_text(size, text), i == 0);
    }
}

static void write_request_ticks(const drawing *self)
{
    double step = self->x.step, unit = step >= 1e6 ? 1e6 : step >= 1e3 ? 1e3 : 1;
    for (int i = 0; i * step <= self->x.high; i++) {
        char text[32];
        snprintf(text, sizeof text, "%g%s", i * step / unit,
                 !i || unit == 1 ? ""
                 : unit == 1e3   ? "k"
                                 : "M");
        write_x_tick(self, i * step, text, false);
    }
}

static void write_axes(const drawing *self)
{
    if (self->of->curve)
        write_size_ticks(self);
    else
        write_request_ticks(self);
    for (int i = 0; self->y.low + i * self->y.step < self->y.high + self->y.step / 2; i++) {
        double value = self->y.low + i * self->y.step;
        char text[32];
        snprintf(text, sizeof text, "%g%%", 100 * value);
        write_rule(self->out, 1, y_of(self, value), RIGHT, y_of(self, value), i == 0);
        write_label(self->out, 1, y_of(self, value) - 4, "font-size='12'", text);
    }
    write_label(self->out, (LEFT + RIGHT) / 2.0, BOTTOM + 38, "text-anchor='middle'",
                self->of->curve ? "memory in MB" : "page requests");
}

/* A polyline takes no percentages, so it is in a box of 100 units across that is stretched. */
static void write_line(const drawing *self, const chart_series *series)
{
    fprintf(self->out,
            "<svg viewBox='0 0 100 %d' height='%d' preserveAspectRatio='none' overflow='visible'>"
            "<polyline vector-effect='non-scaling-stroke' fill='none' points='",
            BOTTOM, BOTTOM);
    for (size_t i = 0; i < self->of->point_count; i++)
        if (!isnan(series->ratios[i]))
            fprintf(self->out, "%.2f,%.1f ", x_of(self, self->of->xs[i]),
                    y_of(self, series->ratios[i]));
    fputs("'/></svg>\n", self->out);
}

static void write_marks(const drawing *self, const chart_series *series, const char *colour)
{
    for (size_t i = 0; i < self->of->point_count; i++) {
        if (isnan(series->ratios[i]))
            continue;
        fprintf(self->out, "<circle cx='%.2f%%' cy='%.1f' r='%s' fill='%s' stroke='none'><title>",
                x_of(self, self->of->xs[i]), y_of(self, series->ratios[i]),
                series->kind == SERIES_BASELINE ? "5"
                : series->kind == SERIES_CHOSEN ? "3.5"
                                                : "2",
                colour);
        markup_text(self->out, series->name);
        fprintf(self->out, ": %.2f%%", 100 * series->ratios[i]);
        char size[MEGABYTES_TEXT_LENGTH];
        if (self->of->curve)
            fprintf(self->out, " at %s MB", megabytes_text(self->of->xs[i], size));
        fputs("</title></circle>\n", self->out);
    }
}

static void write_legend_row(const drawing *self, const chart_series *series, int y)
{
    fprintf(self->out,
            "<path d='M8 %dh%d'/><text x='%d' y='%d' stroke='none'><tspan class='legend'>", y - 4,
            SWATCH, SWATCH + 16, y);
    markup_text(self->out, series->name);
    fputs("</tspan>", self->out);
    char size[MEGABYTES_TEXT_LENGTH];
    if (self->of->curve)
        fprintf(self->out, ": %.2f%%", 100 * series->ratios[self->of->chosen_point]);
    if (self->of->curve && series->kind != SERIES_LEVEL)
        fprintf(self->out, " at %s MB", megabytes_text(self->of->xs[self->of->chosen_point], size));
    fputs("</text>\n", self->out);
}

static void write_series(const drawing *self, size_t index, int legend_row)
{
    const chart_series *series = &self->of->series[index];
    const char *colour = styles[series->kind].colour;
    if (!colour)
        colour = other_colours[index % (sizeof other_colours / sizeof *other_colours)];
    fprintf(self->out, "<g class='series' stroke='%s' stroke-linejoin='round' %s>\n", colour,
            styles[series->kind].stroke);
    write_line(self, series);
    if ((self->of->curve && series->kind != SERIES_LEVEL) || self->of->point_count == 1)
        write_marks(self, series, colour);
    write_legend_row(self, series, LEGEND_TOP + legend_row * LEGEND_ROW);
    fputs("</g>\n", self->out);
}

void chart_write(const chart *self, bool with_others, FILE *out)
{
    drawing picture = {.of = self, .with_others = with_others, .out = out, .x = x_axis(self)};
    picture.y = y_axis(&picture);
    int shown = 0;
    for (size_t i = 0; i < self->series_count; i++)
        shown += is_shown(&picture, &self->series[i]);
    const char *title =
        self->curve ? "Miss ratio (lower is better)" : "Hit rate over time (higher is better)";
    fprintf(out,
            "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' role='img' "
            "font-family='sans-serif' font-size='13' fill='currentColor' aria-label='%s'>\n"
            "<style>svg:root { color: #222; background: #fff }</style>\n",
            STANDALONE_WIDTH, LEGEND_TOP + shown * LEGEND_ROW - 8, title);
    write_label(out, 1, 18, "font-size='15' font-weight='bold'", title);
    write_axes(&picture);
    int legend_row = 0;
    for (series_kind kind = SERIES_LEVEL; kind <= SERIES_OPTIMUM; kind++)
        for (size_t i = 0; i < self->series_count; i++)
            if (self->series[i].kind == kind && is_shown(&picture, &self->series[i]))
                write_series(&picture, i, legend_row++);
    fputs("</svg>\n", out);
}
