#include "cli/report/chart.h"

#include "cli/report/markup.h"

#include <math.h>
#include <string.h>

/* In the units of the view box. */
enum { WIDTH = 860, LEFT = 70, RIGHT = 830, TOP = 44, BOTTOM = 364 };
enum { LEGEND_TOP = 432, LEGEND_ROW = 22, SWATCH = 26, LETTER = 8 };

typedef struct axis {
    double low, high, step;
    bool logarithmic;
} axis;

/* The least of 1, 2 and 5 times a power of ten that is at least `least`. */
static double round_step(double least)
{
    double power = pow(10, floor(log10(least)));
    return power * (least <= power ? 1 : least <= 2 * power ? 2 : least <= 5 * power ? 5 : 10);
}

static axis x_axis(const chart *self)
{
    double last = self->xs[self->point_count - 1];
    if (self->curve)
        return (axis){self->xs[0], fmax(last, 2 * self->xs[0]), 0, true};
    return (axis){0, last, round_step(fmax(last / 8, 1)), false};
}

static axis y_axis(const chart *self)
{
    double low = self->curve ? 0 : 1, high = 0;
    for (size_t i = 0; i < self->series_count; i++) {
        for (size_t point = 0; point < self->point_count; point++) {
            low = fmin(low, self->series[i].ratios[point]);
            high = fmax(high, self->series[i].ratios[point]);
        }
    }
    double step = round_step(fmax(high - low, 1e-5) / 7);
    low = fmin(floor(low / step) * step, 1 - step);
    return (axis){low, fmax(ceil(high / step) * step, low + step), step, false};
}

static double x_of(axis x, double value)
{
    double share = x.logarithmic ? log(value / x.low) / log(x.high / x.low) : value / x.high;
    return LEFT + share * (RIGHT - LEFT);
}

static double y_of(axis y, double value)
{
    return BOTTOM - (value - y.low) / (y.high - y.low) * (BOTTOM - TOP);
}

static void write_rule(FILE *out, double x1, double y1, double x2, double y2, const char *colour)
{
    fprintf(out, "<path d='M%.1f %.1fL%.1f %.1f' stroke='%s'/>\n", x1, y1, x2, y2, colour);
}

static void write_label(FILE *out, double x, double y, const char *attributes, const char *text)
{
    fprintf(out, "<text x='%.1f' y='%.1f' %s>", x, y, attributes);
    markup_text(out, text);
    fputs("</text>\n", out);
}

static void write_x_tick(FILE *out, axis x, double value)
{
    double unit = value >= 1e9 ? 1e9 : value >= 1e6 ? 1e6 : value >= 1e4 ? 1e3 : 1;
    char text[32];
    snprintf(text, sizeof text, "%g%s", value / unit,
             unit == 1e9   ? "G"
             : unit == 1e6 ? "M"
             : unit == 1e3 ? "k"
                           : "");
    write_rule(out, x_of(x, value), TOP, x_of(x, value), BOTTOM, "#eee");
    write_label(out, x_of(x, value), BOTTOM + 18, "text-anchor='middle'", text);
}

static void write_axes(const chart *self, FILE *out, axis x, axis y)
{
    if (x.logarithmic) {
        double spacing = x.high / x.low > 1e4 ? 9 : 1.5;
        double tick = round_step(x.low);
        while (tick <= x.high) {
            write_x_tick(out, x, tick);
            tick = round_step(tick * spacing);
        }
    } else {
        for (int i = 0; i * x.step <= x.high; i++)
            write_x_tick(out, x, i * x.step);
    }
    for (int i = 0; y.low + i * y.step < y.high + y.step / 2; i++) {
        double value = y.low + i * y.step;
        char text[32];
        snprintf(text, sizeof text, "%g%%", 100 * value);
        write_rule(out, LEFT, y_of(y, value), RIGHT, y_of(y, value), i ? "#eee" : "#888");
        write_label(out, LEFT - 8, y_of(y, value) + 4, "text-anchor='end'", text);
    }
    if (self->curve)
        write_rule(out, x_of(x, self->chosen_x), TOP, x_of(x, self->chosen_x), BOTTOM, "#aaa");
    write_label(out, LEFT, 24, "font-size='16' font-weight='bold'", self->title);
    write_label(out, (LEFT + RIGHT) / 2.0, BOTTOM + 40, "text-anchor='middle'", self->x_label);
    write_label(out, -(TOP + BOTTOM) / 2.0, 16, "text-anchor='middle' transform='rotate(-90)'",
                self->y_label);
}

static void write_stroke(FILE *out, const chart_series *series)
{
    fprintf(out, " fill='none' stroke='%s' stroke-width='%d' stroke-linejoin='round'%s",
            series->colour, series->broad ? 6 : 2, series->dashed ? " stroke-dasharray='6 4'" : "");
}

static void write_series(const chart *self, FILE *out, const chart_series *series, axis x, axis y)
{
    fputs("<g class='series'><title>", out);
    markup_text(out, series->name);
    fputs("</title><polyline points='", out);
    for (size_t i = 0; i < self->point_count; i++)
        fprintf(out, "%.1f,%.1f ", x_of(x, self->xs[i]), y_of(y, series->ratios[i]));
    fputc('\'', out);
    write_stroke(out, series);
    fputs("/>\n", out);
    for (size_t i = 0; (self->curve || self->point_count == 1) && i < self->point_count; i++) {
        fprintf(out, "<circle cx='%.1f' cy='%.1f' r='2.5' fill='%s'><title>", x_of(x, self->xs[i]),
                y_of(y, series->ratios[i]), series->colour);
        markup_text(out, series->name);
        fprintf(out, ": %.2f%% at %.0f</title></circle>\n", 100 * series->ratios[i], self->xs[i]);
    }
    fputs("</g>\n", out);
}

/* Returns the height of the whole chart. With no `out` it only measures. */
static int write_legend(const chart *self, FILE *out)
{
    int x = LEFT, y = LEGEND_TOP;
    for (size_t i = 0; i < self->series_count; i++) {
        int width = SWATCH + 6 + LETTER * (int)strlen(self->series[i].name);
        if (x > LEFT && x + width > RIGHT) {
            x = LEFT;
            y += LEGEND_ROW;
        }
        if (out) {
            fprintf(out, "<path d='M%d %dh%d'", x, y - 4, SWATCH);
            write_stroke(out, &self->series[i]);
            fputs("/>", out);
            write_label(out, x + SWATCH + 6, y, "class='legend'", self->series[i].name);
        }
        x += width + 16;
    }
    return y + 14;
}

void chart_write(const chart *self, FILE *out)
{
    axis x = x_axis(self), y = y_axis(self);
    fprintf(out,
            "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 %d %d' role='img' "
            "font-family='sans-serif' font-size='13' fill='#222' aria-label='",
            WIDTH, write_legend(self, NULL));
    markup_text(out, self->title);
    fputs("'>\n<rect width='100%' height='100%' fill='#fff'/>\n", out);
    write_axes(self, out, x, y);
    for (size_t i = 0; i < self->series_count; i++)
        write_series(self, out, &self->series[i], x, y);
    write_legend(self, out);
    fputs("</svg>\n", out);
}
