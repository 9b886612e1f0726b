/* An SVG chart of each case's speed against the default pager, as bars on a logarithmic axis. */
#include "bench/bench.h"

#include <math.h>

#define WIDTH 780
#define LEFT 150
#define RIGHT 30
#define TOP 70
#define BAR 9
#define GAP 9
#define FIRST_DRAWN ENTRANT_CACHE
#define DRAWN 4
#define ROW (DRAWN * BAR + GAP)

static const char *const colours[DRAWN] = {"#c9c9c9", "#7d7d7d", "#56b4e9", "#0060a8"};
static const char *const legends[DRAWN] = {"stock, large cache_size", "stock, mmap_size",
                                           "bufpool by .load", "bufpool run"};

/* The axis runs between these powers of two. */
typedef struct axis {
    int low, high;
} axis;

static axis fit_axis(const case_result *results, size_t count)
{
    axis range = {-1, 1};
    for (size_t i = 0; i < count * DRAWN; i++) {
        double speed =
            speed_ratio(&results[i / DRAWN], FIRST_DRAWN + i % DRAWN, ENTRANT_DEFAULT).median;
        while (speed > 0 && log2(speed) < range.low)
            range.low--;
        while (speed > 0 && log2(speed) > range.high)
            range.high++;
    }
    return range;
}

static double position(axis range, double speed)
{
    return LEFT + (WIDTH - LEFT - RIGHT) * (log2(speed) - range.low) / (range.high - range.low);
}

static void draw_frame(axis range, int bottom, FILE *out)
{
    fprintf(out,
            "<text x='%d' y='18' font-size='14' font-weight='bold'>Speed against SQLite's "
            "default pager (right is faster)</text>\n",
            LEFT);
    for (int i = 0; i < DRAWN; i++)
        fprintf(out,
                "<rect x='%d' y='29' width='10' height='10' fill='%s'/>"
                "<text x='%d' y='38'>%s</text>\n",
                LEFT + i * 160, colours[i], LEFT + i * 160 + 14, legends[i]);
    for (int power = range.low; power <= range.high; power++) {
        double x = position(range, ldexp(1, power));
        fprintf(out, "<path d='M%.1f %dV%d' stroke='%s'/>", x, TOP - 6, bottom,
                power ? "#e4e4e4" : "#222");
        fprintf(out, "<text x='%.1f' y='%d' text-anchor='middle'>%s%d×</text>\n", x, TOP - 10,
                power < 0 ? "1/" : "", 1 << (power < 0 ? -power : power));
    }
}

static void draw_case(const case_result *result, axis range, int top, FILE *out)
{
    fprintf(out, "<text x='%d' y='%d' text-anchor='end'>%s</text>\n", LEFT - 14,
            top + DRAWN * BAR / 2 + 4, result->subject->name);
    for (int i = 0; i < DRAWN; i++) {
        double speed = speed_ratio(result, FIRST_DRAWN + i, ENTRANT_DEFAULT).median;
        if (speed == 0)
            continue;
        double even = position(range, 1);
        double end = position(range, speed);
        fprintf(out,
                "<rect x='%.1f' y='%d' width='%.1f' height='%d' fill='%s'/>"
                "<text x='%.1f' y='%d' font-size='9'>%.2f</text>\n",
                fmin(even, end), top + i * BAR, fabs(end - even), BAR - 1, colours[i],
                fmax(even, end) + 3, top + i * BAR + BAR - 2, speed);
    }
}

void chart_write(const case_result *results, size_t count, FILE *out)
{
    int height = TOP + (int)count * ROW;
    axis range = fit_axis(results, count);
    fprintf(out,
            "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' viewBox='0 0 %d %d' "
            "font-family='sans-serif' font-size='11' fill='#222'>\n"
            "<rect width='100%%' height='100%%' fill='white'/>\n",
            WIDTH, height, WIDTH, height);
    draw_frame(range, height - GAP / 2, out);
    for (size_t i = 0; i < count; i++)
        draw_case(&results[i], range, TOP + (int)i * ROW, out);
    fputs("</svg>\n", out);
}
