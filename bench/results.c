/* Medians, ratios and tables. */
#include "bench/bench.h"

typedef double figure(const measurement *run);

static double time_per_operation(const measurement *run)
{
    return run->seconds / (double)run->operations;
}

static double slowest_percent(const measurement *run)
{
    return run->p99_seconds;
}

static double peak_bytes(const measurement *run)
{
    return (double)run->peak_bytes;
}

static double anonymous_bytes(const measurement *run)
{
    return (double)run->anonymous_bytes;
}

static double system_cache_share(const measurement *run)
{
    return run->pages_read ? (double)run->system_reads / (double)run->pages_read : 0;
}

static double reads_per_operation(const measurement *run)
{
    return (double)run->pages_read / (double)run->operations;
}

static double median_of(const case_result *result, entrant who, figure *of)
{
    double values[BENCH_MAX_ROUNDS];
    for (unsigned round = 0; round < result->rounds; round++)
        values[round] = of(&result->runs[who][round]);
    return median(values, result->rounds);
}

ratio speed_ratio(const case_result *result, entrant one, entrant other)
{
    if (!result->entered[one] || !result->entered[other])
        return (ratio){0};
    double values[BENCH_MAX_ROUNDS] = {0};
    for (unsigned round = 0; round < result->rounds; round++)
        values[round] = time_per_operation(&result->runs[other][round]) /
                        time_per_operation(&result->runs[one][round]);
    double middle = median(values, result->rounds);
    return (ratio){middle, values[0], values[result->rounds - 1]};
}

/* Against the stock setting that leaves it the least gain. */
static ratio against_best_stock(const case_result *result, entrant who)
{
    ratio least = {0};
    for (entrant stock = 0; stock < STOCK_ENTRANTS; stock++) {
        ratio speed = speed_ratio(result, who, stock);
        if (speed.median > 0 && (least.median == 0 || speed.median < least.median))
            least = speed;
    }
    return least;
}

static void duration_cell(table *grid, double seconds)
{
    if (seconds == 0)
        table_cell(grid, "-");
    else if (seconds < 1e-3)
        table_cell(grid, "%.2f µs", seconds * 1e6);
    else
        table_cell(grid, "%.2f ms", seconds * 1e3);
}

static void ratio_cell(table *grid, ratio speed, bool with_spread)
{
    if (speed.median == 0)
        table_cell(grid, "-");
    else if (with_spread && speed.least < speed.most)
        table_cell(grid, "%.2f (%.2f–%.2f)", speed.median, speed.least, speed.most);
    else
        table_cell(grid, "%.2f", speed.median);
}

static void size_cell(table *grid, double bytes)
{
    char text[SIZE_TEXT_LENGTH];
    table_cell(grid, "%s", bytes > 0 ? size_text((uint64_t)bytes, text) : "-");
}

static void system_cache_cell(table *grid, const case_result *result, entrant who)
{
    if (who < STOCK_ENTRANTS || !result->entered[who] ||
        median_of(result, who, reads_per_operation) == 0)
        table_cell(grid, "-");
    else
        table_cell(grid, "%.0f%%", 100 * median_of(result, who, system_cache_share));
}

static void extra_memory_cell(table *grid, const case_result *result)
{
    if (!result->entered[ENTRANT_RUN] || !result->entered[ENTRANT_DEFAULT]) {
        table_cell(grid, "-");
        return;
    }
    double extra = median_of(result, ENTRANT_RUN, anonymous_bytes) -
                   median_of(result, ENTRANT_DEFAULT, anonymous_bytes);
    table_cell(grid, "%+.1f MiB", extra / (1 << 20));
}

table *case_table(const case_result *result)
{
    table *grid = table_create("lrllrrrrr");
    table_cell(grid, "%s", result->subject->name);
    table_cells(grid,
                "time/op|vs default|vs best stock|p99|reads/op|system cache|anonymous|peak memory");
    for (entrant who = 0; who < ENTRANT_COUNT; who++) {
        if (!result->entered[who])
            continue;
        table_cell(grid, "%s", entrant_names[who]);
        duration_cell(grid, median_of(result, who, time_per_operation));
        ratio_cell(grid, speed_ratio(result, who, ENTRANT_DEFAULT), true);
        ratio_cell(grid, against_best_stock(result, who), true);
        duration_cell(grid, median_of(result, who, slowest_percent));
        /* Nothing counts the pages that a mapping faults in, or those of speedtest1. */
        if (who == ENTRANT_MMAP || !result->subject->work)
            table_cell(grid, "-");
        else
            table_cell(grid, "%.2f", median_of(result, who, reads_per_operation));
        system_cache_cell(grid, result, who);
        size_cell(grid, median_of(result, who, anonymous_bytes));
        size_cell(grid, median_of(result, who, peak_bytes));
    }
    return grid;
}

table *summary_table(const case_result *results, size_t count)
{
    table *grid = table_create("lrrrrrlrrrrr");
    table_cells(grid, "case|default|cache|mmap|load|run|run vs best stock|load vs best|"
                      "segmented vs run|auto vs 2q|run's extra memory|system cache");
    for (const case_result *result = results; result < results + count; result++) {
        table_cell(grid, "%s", result->subject->name);
        duration_cell(grid, result->entered[ENTRANT_DEFAULT]
                                ? median_of(result, ENTRANT_DEFAULT, time_per_operation)
                                : 0);
        for (entrant who = ENTRANT_CACHE; who <= ENTRANT_RUN; who++)
            ratio_cell(grid, speed_ratio(result, who, ENTRANT_DEFAULT), false);
        ratio_cell(grid, against_best_stock(result, ENTRANT_RUN), true);
        ratio_cell(grid, against_best_stock(result, ENTRANT_LOAD), false);
        ratio_cell(grid, speed_ratio(result, ENTRANT_SEGMENTED, ENTRANT_RUN), false);
        ratio_cell(grid, speed_ratio(result, ENTRANT_AUTO, ENTRANT_2Q), false);
        extra_memory_cell(grid, result);
        system_cache_cell(grid, result, ENTRANT_RUN);
    }
    return grid;
}
