/* A comparison's results as a table and as JSON. */
#include "cli/base/command.h"
#include "cli/base/json.h"
#include "cli/compare/comparison.h"

#include <inttypes.h>

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static const char *layout(const comparison *self)
{
    return self->segment_size ? "segmented" : "plain";
}

char *comparison_title(const comparison *self)
{
    return self->database ? text_format("%s on %s", self->work.name, self->database)
                          : text_format("%s: %s", self->work.name, self->work.summary);
}

char *comparison_conditions(const comparison *self)
{
    char database[SIZE_TEXT_LENGTH];
    char memory[SIZE_TEXT_LENGTH];
    char requests[COUNT_TEXT_LENGTH];
    char processes[sizeof " in each of 4294967295 processes"] = "";
    if (self->work.processes)
        snprintf(processes, sizeof processes, " in each of %u processes", self->work.processes);
    return text_format("%s %s database, %s of memory%s%s%u connection%s%s, %s page request%s",
                       size_text(self->facts.bytes, database), layout(self),
                       size_text(self->memory_bytes, memory),
                       self->pcache_only ? " (page cache only)" : "", *processes ? " and " : ", ",
                       self->connections, plural(self->connections), processes,
                       count_text(self->requests, requests), plural(self->requests));
}

table *comparison_table(const comparison *self)
{
    table *grid = table_create("lrrrrrr");
    table_cells(grid, "policy|hit rate|pages read|vs default|time|speed|peak memory");
    uint64_t stock_pages = self->outcomes[0].figures.pages_read;
    for (const outcome *row = self->outcomes; row <= self->outcomes + self->policy_count; row++) {
        char peak[SIZE_TEXT_LENGTH];
        table_cell(grid, "%s", row->name);
        table_cell(grid, "%.2f%%", 100 * row->hit_rate);
        table_count(grid, row->figures.pages_read);
        if (stock_pages)
            table_cell(grid, "%.2fx", (double)row->figures.pages_read / (double)stock_pages);
        else
            table_cell(grid, "-");
        table_cell(grid, "%.3f s", row->figures.seconds);
        table_cell(grid, "%.2fx", row->speed);
        table_cell(grid, "%s", size_text(row->figures.peak_bytes, peak));
    }
    return grid;
}

static void print_outcome(const outcome *row)
{
    fputs("    {\"policy\": ", stdout);
    json_string(stdout, row->name);
    printf(", \"hit_rate\": %.6f, \"pages_read\": %" PRIu64 ", \"seconds\": %.6f, \"speed\": %.3f"
           ", \"peak_memory_bytes\": %" PRIu64 ", \"rows_agree\": %s}",
           row->hit_rate, row->figures.pages_read, row->figures.seconds, row->speed,
           row->figures.peak_bytes, row->figures.differs_at ? "false" : "true");
}

void comparison_print_json(const comparison *self)
{
    fputs("{\n  \"database\": ", stdout);
    if (self->database)
        json_string(stdout, self->database);
    else
        fputs("null", stdout);
    fputs(",\n  \"workload\": ", stdout);
    json_string(stdout, self->work.name);
    printf(",\n  \"layout\": \"%s\",\n", layout(self));
    printf("  \"database_bytes\": %" PRIu64 ",\n", self->facts.bytes);
    printf("  \"page_size\": %" PRIu64 ",\n", self->facts.page_size);
    printf("  \"size_bytes\": %" PRIu64 ",\n", self->memory_bytes);
    printf("  \"pcache_only\": %s,\n", self->pcache_only ? "true" : "false");
    printf("  \"connections\": %u,\n", self->connections);
    printf("  \"processes\": %u,\n", workload_processes(&self->work));
    printf("  \"operations\": %" PRIu64 ",\n", self->outcomes[0].figures.operations);
    printf("  \"requests\": %" PRIu64 ",\n", self->requests);
    printf("  \"rounds\": %u,\n", self->rounds);
    printf("  \"rows_agree\": %s,\n", comparison_dissenter(self) ? "false" : "true");
    puts("  \"results\": [");
    for (size_t i = 0; i <= self->policy_count; i++) {
        print_outcome(&self->outcomes[i]);
        puts(i < self->policy_count ? "," : "\n  ]\n}");
    }
}
